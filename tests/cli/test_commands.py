import json
import os
import pty
import subprocess
import sys
import termios
from pathlib import Path

import pytest
from support import COMMAND, Folder, cli, process, refusal, run, run_file, scalar, write_spec


def test_the_stored_spec_gives_the_same_numbers():
    first = run(
        problem={"name": "lotka_volterra", "parameters": {"m": "5/2"}}, step_sizes=[0.03, "1/70"]
    )
    again = run_file(first.path / "spec.yaml")
    assert again.numbers() == first.numbers()
    assert (again.path / "spec.yaml").read_text() == (first.path / "spec.yaml").read_text()


def test_set_equals_editing_the_spec():
    edited = run(
        problem={"name": "rigid_body", "sigma": 0.1, "parameters": {"I1": 0.5}}, methods="rk4"
    )
    settings = ["problem.sigma=0.1", "problem.parameters.I1=1/2", "method=rk4"]
    assert run(*(f"--set={x}" for x in settings)).numbers() == edited.numbers() != run().numbers()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("sampels=3", "Did you mean 'samples'"),
        ("samples=x", "--set 'samples=x'"),
        ("seed", "KEY=VALUE"),
    ],
)
def test_a_bad_setting(setting, message):
    assert message in cli("run", write_spec(), "--set", setting, status=2).stderr


def test_json_and_quiet():
    folder = run("--json")
    (result,) = json.loads(folder.result.stdout)["results"]
    assert [row["order"] for row in result["orders"][:1]] == folder.column("orders", "order")[
        :1
    ].tolist()
    assert run("--quiet").result.stdout == ""


def test_a_failed_expectation_still_writes_the_results():
    folder = run(expect={"mean_square": {"eps1": [1.9, 2.1], "rk4": [1.5, 2.5]}}, status=1)
    assert "EPs1 mean-square: the order is" in folder.result.stderr
    assert "rk4 mean-square: the order is" not in folder.result.stderr
    assert folder.rows("orders")


def test_no_spec_runs_unless_all_are_valid():
    cli("run", write_spec("good"), write_spec("bad", samples=0), status=2)
    assert not Path("results").exists()
    assert "good.yaml: valid" in cli("validate", "good.yaml").stdout
    assert "Did you mean 'good.yaml'" in cli("validate", "god.yaml", status=2).stderr


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sampels": 3}, "sampels: unknown key. Did you mean 'samples'?"),
        ({"methods": "gaus2"}, "Did you mean 'gauss2'?"),
        ({"problem": "rigidbody"}, "Did you mean 'rigid_body'?"),
        ({"problem": {"name": "rigid_body", "parameters": {"I4": 1}}}, "no such parameter"),
        ({"problem": {"name": "rigid_body", "invariants": {"Q": "x1"}}}, "Q: is not conserved"),
        ({"problem": {"name": "rigid_body", "x0": [1, 2]}}, "x0: has 2 entries"),
        ({"problem": {"name": "lotka_volterra", "x0": [1, -2, 1]}}, "not finite and real"),
        (
            {"problem": {"name": "rigid_body", "structure": [[0, 1, 0], [1, 0, 0], [0, 0, 0]]}},
            "not skew-symmetric",
        ),
        ({"problem": scalar("x", "t"), "methods": "rk4"}, "depends on the state or the time"),
        ({"problem": scalar("x", 1)}, "use gauss1"),
        ({"problem": scalar("__import__('os').mkdir('results')", 1)}, "unknown function"),
        ({"step_sizes": "0.1 .. 0.03"}, "halving does not lead"),
        ({"step_sizes": 1}, "longer than the interval"),
        ({"t_end": None}, "t_end: missing"),
        ({"save": "paths"}, "no meaning in a convergence study"),
        ({"reference": {"method": "EPs3", "step_size": 0.25}}, "larger than a step size"),
        ({"expect": {"weak": {"EPs2": [1, 2]}}}, "not among the methods"),
        ({"methods": ["rk4", "RK4"]}, "listed twice"),
    ],
)
def test_a_bad_spec(keys, message):
    text = refusal(**keys)
    assert message in text
    assert text.startswith("error: spec.yaml:")


def test_a_key_of_another_study_gets_a_note():
    assert "`fit` has no effect" in run(study="geometry", fit="all").result.stderr


def test_list():
    methods = {row["name"]: row for row in json.loads(cli("list", "methods", "--json").stdout)}
    assert (methods["EPs8"]["order"], methods["EPs8"]["stochastic_order"]) == (16, 8)
    assert "SDE order" in cli("list", "methods").stdout
    assert "lotka_volterra" in cli("list", "problems").stdout
    assert "rigid_body_path" in cli("list", "examples").stdout


def test_compare():
    a, b, other = run(), run(), run(seed=2)
    cli("compare", a.path, b.path)
    cli("compare", a.path.parent, b.path.parent)
    assert not json.loads(cli("compare", a.path, other.path, "--json", status=1).stdout)["agree"]
    table, value = b.path / "errors.csv", b.rows("errors")[0]["error"]
    table.write_text(table.read_text().replace(repr(value), repr(value * (1 + 1e-5))))
    assert "errors.csv: line 2, error" in cli("compare", a.path, b.path, status=1).stdout
    cli("compare", a.path, b.path, "--rtol", 1e-4)
    table.unlink()
    assert "only in" in cli("compare", a.path, b.path, status=1).stdout
    Path("empty").mkdir()
    cli("compare", "empty", "empty", status=2)


def test_plot_draws_the_same_figures_without_the_solver():
    drawn, bare = run(plots=True), run()
    code = (
        "import sys; from sdeint_cli.cli.main import cli;"
        f"cli(['plot', '{bare.path}'], standalone_mode=False); sys.exit('llvmlite' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    for name in ("mean_square.png", "weak.pdf", "report.html", "summary.json"):
        assert (bare.path / name).read_bytes() == (drawn.path / name).read_bytes()


def test_progress_is_shown_on_a_terminal_only():
    spec = write_spec(samples=10**8)
    controller, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with subprocess.Popen([*COMMAND, "run", spec], stderr=terminal) as child:
        os.close(terminal)
        shown = b""
        try:
            while b"%" not in shown:
                shown += os.read(controller, 1000)
        finally:
            child.kill()
    os.close(controller)
    piped = process("run", spec, "--set", "samples=1e6", "--no-plots", "--force")
    assert (piped.returncode, piped.stderr) == (0, "")
    assert Folder("results/spec").rows("errors")
