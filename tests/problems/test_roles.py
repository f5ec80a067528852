"""The model, its typical ODE and the ODE of a piece are kept apart."""

from sdeint_cli.problems.problem import ODEProblem
from sdeint_cli.spec.load import load


def experiment(text):
    problem = {"equations": [text], "calculus": "stratonovich", "x0": [2]}
    return load({"problem": problem, "method": "heun", "step_size": 1, "t_end": 1})


def test_only_a_single_integrand_problem_has_a_field():
    assert isinstance(experiment("dx = x dt + x dW").problem, ODEProblem)
    assert not hasattr(experiment("dx = -x dt + dW").problem, "f")


def test_the_typical_field_does_not_cancel_where_the_plain_sum_does():
    equation = experiment("dx = -x dt + 2 dW").equation
    drift, noise = (equation.problem.values(f)[0] for f in equation.fields)
    assert drift + noise == 0
    assert equation.problem.values(equation.typical_ode.f)[0] != 0


def test_all_pieces_share_one_typical_ode():
    general = experiment("dx = -x^3 dt + dW")
    for piece in general.methods["heun"].pieces:
        assert piece.ode.typical is general.equation.typical_ode
        assert piece.ode.typical is not piece.ode
