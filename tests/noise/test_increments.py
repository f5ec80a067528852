"""Discrete increments, and increments from a file."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats
from support import refusal, run, run_file, scalar, simulate

ENUMERATED = {
    "EPs1": [1.16065e-3, 4.7944e-4, 2.1378e-4],
    "EPs2": [4.86912e-5, 1.06953e-5, 2.47345e-6],
    "EPs3": [2.96637e-6, 2.97505e-7, 3.35280e-8],
}
DW = np.array([[0.125, -0.25, 0.5, 0.0625], [-0.5, 0.75, 0.001, 1.5]])


def test_weak_errors_agree_with_enumeration():
    keys = {"methods": list(ENUMERATED), "step_sizes": "2^-2 .. 2^-4", "observables": "x1^2"}
    rows = run(increments="discrete", samples=100_000, **keys).rows("errors")
    assert {row["metric"] for row in rows} == {"weak"}
    for row, exact in zip(rows, np.ravel(list(ENUMERATED.values())), strict=True):
        reach = row["ci_high"] - row["error"]
        assert reach < 0.1 * exact
        # Nine 95% intervals: all hold at 99.9% each. The enumerated values have five digits.
        assert abs(row["error"] - exact) < 3.3 / 1.96 * reach + 3e-5 * exact


@pytest.mark.parametrize(("points", "orders"), [(None, [1, 2, 3]), (2, [1, 1, 1]), (3, [1, 2, 2])])
def test_the_order_drops_with_too_few_points(points, orders):
    increments = {"points": points} if points else "discrete"
    keys = {"methods": list(ENUMERATED), "step_sizes": "2^-5 .. 2^-8", "observables": "x1^2"}
    folder = run(increments=increments, samples=3000, **keys)
    np.testing.assert_allclose(folder.column("orders", "order"), orders, atol=0.1)
    assert folder.column("orders", "expected").tolist() == orders


def test_the_error_of_the_law_with_a_short_last_step():
    keys = {"methods": "flow", "step_sizes": 0.3, "t_end": 1, "observables": "x"}
    folder = run(problem=scalar("x", 1), increments={"points": 2}, **keys)
    discrete = np.prod(np.cosh(0.5 * np.sqrt([0.3, 0.3, 0.3, 0.1])))
    assert folder.column("errors", "error")[0] == pytest.approx(
        np.e * (np.exp(0.125) - discrete), 1e-10
    )


@pytest.mark.parametrize(
    ("text", "g"), [("abs(x)", abs), ("tanh(5*x)^2", lambda x: np.tanh(5 * x) ** 2)]
)
def test_the_error_of_the_law_for_a_kinked_or_steep_observable(text, g):
    keys = {"methods": "heun", "step_sizes": [1 / 16, 1 / 256], "t_end": 1, "observables": text}
    folder = run(problem=scalar("1", 0, sigma=1, **{"lambda": 0}), increments="discrete", **keys)
    normal = 2 * integrate.quad(lambda x: g(x) * stats.norm.pdf(x), 0, 12, epsabs=1e-13)[0]
    for row, n in zip(folder.rows("errors"), (16, 256), strict=True):
        k = np.arange(n + 1)
        exact = abs(stats.binom.pmf(k, n, 0.5) @ g((2 * k - n) / np.sqrt(n)) - normal)
        assert row["ci_low"] - 1e-13 <= exact <= row["ci_high"] + 1e-13 < 1.01 * exact


def test_discrete_increments_take_their_values():
    w = simulate("kubo", "rk4", 0.25, 5, 2000, increments="discrete").paths("rk4")["w"]
    values, counts = np.unique(np.diff(w).round(10), return_counts=True)
    np.testing.assert_allclose(values, np.sqrt(3) * np.array([-0.5, 0, 0.5]))
    np.testing.assert_allclose(counts / counts.sum(), [1 / 6, 2 / 3, 1 / 6], atol=0.01)


def test_discrete_increments_are_refused_where_they_mean_nothing():
    assert "no Brownian path" in refusal(
        increments="discrete", reference={"method": "rk4", "step_size": 0.001}
    )


def replay(file):
    problem, increments = scalar("1", 0, sigma=1, **{"lambda": 0}), {"file": file}
    return simulate(problem, "rk4", 0.25, 1, None, increments=increments)


def test_a_saved_path_is_replayed():
    first = simulate("lotka_volterra", "EPs2", 0.03, 1, 40, seed=5)
    np.save("dw.npy", np.diff(first.paths("EPs2")["w"]))
    for file in ("dw.npy", str(first.path / "paths" / "EPs2.npz")):
        again = simulate("lotka_volterra", "EPs2", 0.03, 1, None, increments={"file": file})
        np.testing.assert_allclose(again.paths("EPs2")["x"], first.paths("EPs2")["x"], rtol=1e-13)
    shutil.rmtree(first.path)
    assert run_file(again.path / "spec.yaml").numbers() == again.numbers()


def test_coarser_steps_sum_the_file():
    np.save("dw.npy", np.diff(simulate("kubo", "rk4", "2^-6", 0.5, 200).paths("rk4")["w"]))
    replayed = run(increments={"file": "dw.npy"}, seed=9).column("errors", "error")
    np.testing.assert_allclose(replayed, run().column("errors", "error"), rtol=1e-7)


def test_a_replayed_path_that_passes_the_blow_up_and_returns():
    np.save("dw.npy", [[0, 0], [40, -40]])
    problem = {"name": "fatigue_crack", "x0": 0.1}
    folder = simulate(problem, "flow", 0.25, 0.5, 2, increments={"file": "dw.npy"}, status=1)
    assert [(row["sample"], row["t"]) for row in folder.rows("failures")] == [(1, 0.25)]


PLAIN = "0.125,-0.25,0.5,0.0625\n-0.5,0.75,0.001,1.5\n"
FORMS = {
    "plain": PLAIN.encode(),
    "mark and CRLF": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "header": f"dW1,dW2,dW3,dW4\n{PLAIN}".encode(),
    "title and empty rows": f"Größen; 2026,,,\n,,,\na,b,c,d\n{PLAIN},,,\n\n".encode("cp1252"),
    "times as header": f"0.25,0.5,0.75,1\n{PLAIN}".encode(),
    "semicolons": PLAIN.replace(",", ";").replace(".", ",").encode(),
    "quoted decimal commas": b'"0,125","-0,25","0,5","0,0625"\n"-0,5","0,75","1,0E-03","1,5"\n',
    "spaces and Unicode minus": PLAIN.replace(",", "  ").replace("-", "−").encode(),
    "numbered in another order": b"dW2,dW1,dW4,dW3\n-0.25,0.125,0.0625,0.5\n0.75,-0.5,1.5,0.001\n",
    "notes": b'Run,dW 1,dW 2,x,dW 3,dW 4,notes\nA,0.125,-0.25,7,0.5,0.0625,"odd; see\nlog"\n'
    b"B,-0.5,0.75,8,0.001,1.5\n",
    "units": b"id;a;b;c;d\n-;s^0.5;s^0.5;s^0.5;s^0.5\n1;0,125;-0,25;0,5;0,0625\n"
    b"2;-0,5;0,75;0,001;1,5\n",
    "R": b'"V2" "V1" "V3" "V4"\n-0.25 0.125 0.5 0.0625\n0.75 -0.5 0.001 1.5\n',
    "savetxt": b"# dW2,dW1,dW3,dW4\n-0.25,0.125,0.5,0.0625\n0.75,-0.5,0.001,1.5\n",
    "words below": (
        b"$W_2$,$W_1$,$W_3$,$W_4$\nb,a,c,d\n-0.25,0.125,0.5,0.0625\n0.75,-0.5,0.001,1.5\n"
    ),
    "negative times": f"t=-1/2,t=-1/4,t=0,t=1/4\n{PLAIN}".encode(),
    "rounded times": f"0.25,0.49,0.75,1\n{PLAIN}".encode(),
    "settings as title": f"Increments,h=0.25,seed=42,T=1\n{PLAIN}".encode(),
    "seed above": f"seed,42\ndW,dW.1,dW.2,dW.3\n{PLAIN}".encode(),
    "words as title": f"Increments at each time step\n{PLAIN}".replace(",", " ").encode(),
    "total": b"id,a,b,c,d\n1,0.125,-0.25,0.5,0.0625\n2,-0.5,0.75,0.001,1.5\nTotal,1,2,4,8\n",
    "pandas": b",0,1,2,3\n0,0.125,-0.25,0.5,0.0625\n1,-0.5,0.75,0.001,1.5\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_spreadsheets_save_them(form):
    Path("my increments.csv").write_bytes(FORMS[form])
    x = replay("my increments.csv").paths("rk4")["x"][..., 0]
    np.testing.assert_allclose(np.diff(x), DW, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("0.75", "n/a"), "line 2, entry 2: 'n/a' is no number"),
        (PLAIN.replace("0.125", "O.125"), "line 1, entry 1"),
        (PLAIN.replace("0.75", ""), "line 2, entry 2"),
        (PLAIN.replace("0.75", "nan"), "row 2 is not finite"),
        ("0,0.1,0.2,0.3,0.4\n", "line 1 has 5 increments"),
        (PLAIN.replace("-0.5,", "#N/A,"), "line 2, entry 1"),
        (f"dW1,dW2,dW4,dW5\n{PLAIN}", "skips or repeats"),
        (f"sample,dW1,dW2,dW3\n{PLAIN}", "line 2 has 3 increments"),
        (f"Probe,dW1,dW2,dW3\n{PLAIN}", "line 2 has 3 increments"),
        (f"dW1,dW2,dW3\n{PLAIN}", "the first may number the row, or the last"),
        (f"a1,b1,a2,b2\n{PLAIN}", "like 'a1' or those like 'b1'"),
        (f"path 1,path 2,path 3,path 4\n{PLAIN}", "rows seem to be steps"),
        (f"a,b,c,d\n1,1,1,1\n{PLAIN}", "headings or units"),
        (f"2,0,1,3\n{PLAIN}", "may number the columns or be the first sample"),
        ('a,b,c,d,notes\n.1,.2,.4,.3,"\n.5,.1,.3,.2,"\n', "opens a quotation"),
        (f"t,a,b,c\n{PLAIN}", "rows seem to be steps"),
        ("1,0.1,0.7,0.2\n2,0.3,0.1,0.9\n", "may number the rows or hold increments"),
        ("", "has 0 rows"),
        (PLAIN, "has only 2 rows"),
    ],
)
def test_a_bad_file(text, message):
    Path("dw.csv").write_text(text)
    assert message in refusal(increments={"file": "dw.csv"}, step_sizes=0.125)
