"""Which of many sites is watched between steps, against the reflection principle."""

import numpy as np
import pytest
from scipy import stats
from support import ask

from sdeint_cli.problems import nearest
from sdeint_cli.spec.load import load

SITES = {"indices": {"i": "1..9"}, "parameters": {"s[i]": 0.1, "s[1]": 3}}
STARTS = {"x[i]": 0.5, "x[1]": 0}
RIGHT = 2 * stats.norm.cdf(-1 / (3 * np.sqrt(0.2)))  # the quiet sites are 11 deviations away


def chance(line, problem):
    folder = ask(line, STARTS, 0.05, 0.2, 20_000, problem, "euler", stop_when="x[i] >= 1")
    return folder.column("passage", "probability")[0]


@pytest.mark.parametrize("quiet", [0.1, 0])
def test_the_noisy_site_is_watched_though_others_are_closer(quiet):
    problem = SITES | {"parameters": {"s[i]": quiet, "s[1]": 3}}
    assert chance("dx[i] = s[i] dW[i]", problem) == pytest.approx(RIGHT, abs=0.012)


def test_the_plain_distance_misses_crossings(monkeypatch):
    monkeypatch.setattr(nearest, "_MOST_TERMS", 0)
    assert chance("dx[i] = s[i] dW[i]", SITES) < RIGHT - 0.03


def experiment(line, parameters, sites=9, **keys):
    problem = {"equations": line, "indices": {"i": f"1..{sites}"}, "parameters": parameters}
    problem |= {"x0": {"x[i]": 0.5}, "calculus": "ito"} | keys
    run = {"study": "simulate", "method": "euler", "step_size": 0.1, "t_end": 1}
    return load(run | {"problem": problem, "stop_when": "x[i] >= 1"})


@pytest.mark.parametrize(
    ("line", "parameters", "sites", "is_changed"),
    [
        ("dx[i] = s[i] dW[i]", {"s[i]": 2}, 9, False),
        ("dx[i] = s[i] dW[i]", {"s[i]": 2, "s[1]": -2}, 9, False),
        ("dx[i] = cos(t) dW[i]", {}, 9, False),
        ("dx[i] = s[i] dW[i]", {"s[i]": 2, "s[1]": 3}, 8, False),
        ("dx[i] = s[i] dW[i]", {"s[i]": 2, "s[1]": 3}, 9, True),
        ("dx[i] = x[i] dW[i]", {}, 9, True),
    ],
)
def test_only_unequal_noises_change_the_formula(line, parameters, sites, is_changed):
    assert experiment(line, parameters, sites).chooses_sites_by_noise == is_changed


def test_the_formula_is_the_chosen_sites_own_and_is_met_even_where_a_noise_is_undefined():
    loaded = experiment("dx[i] = sqrt(1 - x[i])*i dW[i]", {}, 11)
    (side,) = loaded.stop_when["stop"]
    x = np.random.default_rng(1).uniform(-0.2, 1.1, (11, 500))
    noise = np.sqrt(abs(1 - x)) * np.arange(1, 12)[:, None]
    chosen = np.where(x.max(axis=0) >= 1, x, (x - 1) / noise).argmax(axis=0)
    with np.errstate(invalid="ignore"):
        (g,) = loaded.problem.floats([side.g], x)
    np.testing.assert_allclose(g, x[chosen, np.arange(500)] - 1)
    assert (chosen != x.argmax(axis=0)).any()
