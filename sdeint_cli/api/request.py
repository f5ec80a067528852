"""From the arguments of `solve` to a checked experiment."""

import math
import re
from collections.abc import Mapping, Sized
from dataclasses import replace
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from sdeint_cli.algebra.parser import parse_number
from sdeint_cli.api import signatures
from sdeint_cli.errors import InputError, quote, suggest
from sdeint_cli.integrators.integrator import integrator
from sdeint_cli.integrators.noise_paths import NOISE_PATHS
from sdeint_cli.methods.projection import Projection
from sdeint_cli.problems.coefficients import from_coefficients, noises_of
from sdeint_cli.problems.equation import Equation
from sdeint_cli.problems.functions import FunctionProblem, from_functions
from sdeint_cli.spec.experiment import Experiment
from sdeint_cli.spec.load import load

_FUNCTIONS = ("f", "grad_H", "structure", "drift", "diffusion")
_FOR_FORMULAS = (
    "invariants",
    "splitting",
    "indices",
    "boundary",
    "noise_hamiltonians",
    "stop_when",
)
_SHARED = ("variables", "parameters", "x0", "lambda", "sigma", "calculus", "correlation")


class Request:
    """One call of `solve`. Formulas go through a spec as they are. Functions go through it as
    zeros of the right shape, so that its checks do their work, and then take their place.
    """

    def __init__(
        self, problem: Mapping[str, Any], settings: Mapping[str, Any], vectorized: bool
    ) -> None:
        self.doubts: list[str] = []  # about what was meant, to be given as warnings
        self._given = {key: x for key, x in problem.items() if _is_given(key, x)}
        self._settings = dict(settings)
        self._vectorized = vectorized
        self._functions = {key: x for key in _FUNCTIONS if callable(x := problem[key])}

        is_general = self._has("equations", "drift", "diffusion")
        if sum(map(self._has, ("f", "hamiltonian", "grad_H"))) + is_general != 1:
            raise InputError("give exactly one of equations, drift, f, hamiltonian and grad_H.", "")
        lam = self._given.pop("lam", 1)
        if lam != 1 or not (is_general or self._has("noise_hamiltonians")):
            self._given["lambda"] = lam
        if not self._has("equations"):
            self._name_variables()

    def experiment(self) -> Experiment:
        if callable(self._given.get("hamiltonian")):
            message = "must be a formula. Give ∇H as the function grad_H instead."
            raise InputError(message, "hamiltonian")
        if self._has("grad_H") and "grad_H" not in self._functions:
            raise InputError("must be a function. Give a formula for H as hamiltonian.", "grad_H")
        if not self._functions:
            return _loaded(self._given, self._settings)
        self._refuse_what_functions_ignore()
        return self._of_a_field() if self._has("f", "grad_H") else self._of_coefficients()

    def without_traces(self, experiment: Experiment) -> Experiment:
        """The same experiment, in which functions are called at every stage."""
        if not isinstance(experiment.problem, FunctionProblem):
            return experiment
        called = replace(experiment.problem, may_trace=False)
        return self._with_equation(experiment, experiment.equation.with_problem(called))

    def _has(self, *keys: str) -> bool:
        return any(key in self._given for key in keys)

    @property
    def _d(self) -> int:
        x0 = self._given.get("x0")
        return len(x0) if isinstance(x0, Mapping) else np.array(x0, dtype=object).size

    def _name_variables(self) -> None:
        x0 = self._given.get("x0")
        names = self._given.get("variables")
        if not isinstance(x0, Mapping) or self._has("indices"):
            numbered = ["x"] if self._d == 1 else [f"x{j + 1}" for j in range(self._d)]
            self._given.setdefault("variables", numbered)
        elif names is None:
            self._given["variables"] = list(x0)
            self._doubt_order(list(map(str, x0)))
        elif isinstance(names, list | tuple):
            for name in (x for x in x0 if x not in names):
                raise InputError(f"{quote(name)} is no variable. {suggest(str(name), names)}", "x0")
            for name in (x for x in names if x not in x0):
                raise InputError(f"has no value for {quote(name)}. Give one.", "x0")

    def _doubt_order(self, names: list[str]) -> None:
        """A dict's order becomes that of the variables, which its author may not have in mind."""
        usual = [f"x{j + 1}" for j in range(len(names))]
        if set(names) != set(usual):
            is_canonical = self._has("hamiltonian", "grad_H") and not self._has("structure")
            momenta = [x for x in names if is_canonical and re.fullmatch(r"p(_?\d+|_?[xyz])?", x)]
            positions = [x for x in names if x not in momenta]
            usual = positions + momenta if len(positions) == len(momenta) else names
        if names != usual:
            self.doubts.append(
                f"the variables are in the order of x0, {names}, and that decides which equation "
                f"each one gets. Pass variables={usual} if you meant that, or variables={names}."
            )

    def _refuse_what_functions_ignore(self) -> None:
        if self._has("structure") and not self._has("grad_H"):
            if self._has("hamiltonian"):
                message = "can be a function only with grad_H. Give rows of formulas."
                raise InputError(message, "structure")
            raise InputError("needs H. Give grad_H, or remove it.", "structure")
        function = next(iter(self._functions))
        for key in ("equations", *_FOR_FORMULAS):
            if self._has(key) or key in self._settings:
                message = f"needs formulas, but {function} is a function. Remove one of the two."
                raise InputError(message, key)
        if self._given.get("noise") not in (None, "shared", "diagonal"):
            raise InputError('is "shared" or "diagonal".', "noise")

    def _stand_in(self, zeros: dict[str, Any], settings: Mapping[str, Any]) -> Experiment:
        shared = {key: x for key, x in self._given.items() if key in _SHARED}
        experiment = _loaded(shared | zeros, settings)
        self._check_parameters(experiment.problem.parameters)
        return experiment

    def _of_a_field(self) -> Experiment:
        d = self._d
        if self._given.get("noise") == "diagonal" and d > 1:
            message = (
                "f(X)(lam dt + sigma∘dW) has one W for all variables. Remove noise, or give "
                "drift and diffusion for one W each."
            )
            raise InputError(message, "noise")
        structure = "canonical" if d % 2 == 0 else [[0] * d] * d
        experiment = self._stand_in({"hamiltonian": 0, "structure": structure}, self._settings)
        for name, function in self._functions.items():
            signatures.check_of_x(function, name, experiment.problem.x0_parts[0])
        field = from_functions(
            experiment.problem,
            f=self._given.get("f"),
            grad_H=self._given.get("grad_H"),
            B=self._given.get("structure"),
            vectorized=self._vectorized,
        )
        return self._with_equation(experiment, experiment.equation.with_problem(field))

    def _of_coefficients(self) -> Experiment:
        d = self._d
        if "diffusion" in self._functions and not self._has("calculus"):
            raise InputError('missing. Write calculus="ito" or "stratonovich".', "calculus")
        try:
            t0 = float(parse_number(str(self._settings["t0"])))
        except InputError as error:
            raise InputError(str(error), "t0") from None
        x0 = self._typical_start()
        drift = self._coefficient("drift", t0, x0, default=0)
        diffusion = self._coefficient("diffusion", t0, x0, default=np.zeros((d, 1)))
        noise = self._given.get("noise") if self._has("diffusion") else None
        m, axes = noises_of(diffusion, t0, x0, noise)

        # Which paths fit depends on the functions, so the zeros get no say in it.
        method = self._settings["method"]
        if isinstance(method, Mapping):
            method = {key: x for key, x in method.items() if key != "path"}
        zeros = {"drift": [0] * d, "diffusion": [[0] * m] * d}
        experiment = self._stand_in(zeros, self._settings | {"method": method})
        assert experiment.spec.problem
        equation = from_coefficients(
            experiment.equation,
            t0=experiment.t0,
            h=experiment.step_sizes[0],
            a=drift,
            b=diffusion,
            axes=axes,
            ito=experiment.spec.problem.calculus == "ito",
            vectorized=self._vectorized,
        )
        return self._with_equation(experiment, equation)

    def _typical_start(self) -> np.ndarray:
        keys = ("variables", "parameters", "x0")
        still = {key: x for key, x in self._given.items() if key in keys}
        still |= {"f": [0] * self._d, "sigma": 0}
        return _loaded(still, {"method": "heun", "step_size": 1, "t_end": 1}).problem.x0_parts[0]

    def _coefficient(self, name: str, t0: float, x0: np.ndarray, default: Any) -> Any:
        """A function of (t, x), or numbers."""
        given = self._given.get(name, default)
        if callable(given):
            return signatures.of_t_and_x(given, name, t0, x0, self.doubts)
        try:
            np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            other = next(iter(self._functions))
            message = (
                f"must be numbers or a function of (t, x), since {other} is a function. "
                "Give both as functions, or both as formulas."
            )
            raise InputError(message, name) from None
        return given

    def _check_parameters(self, values: Mapping[str, Fraction]) -> None:
        """Parameters serve formulas, such as one for x0. No function is given them."""
        given = self._given.get("parameters") or {}
        texts = [self._given.get(key) for key in ("x0", "lambda", "sigma", "correlation")]
        words = re.findall(r"[^\W\d]\w*", str([*texts, *given.values()]))
        known = {key: signatures.known_values(x) for key, x in self._functions.items()}
        if any(x is given for own in known.values() for x in own.values()):
            return  # a function reads this very dict
        for name, value in values.items():
            if name in words:
                continue
            own = {key: x[name] for key, x in known.items() if isinstance(x.get(name), Real)}
            for key, other in own.items():
                if not math.isclose(other, value, rel_tol=1e-12):
                    message = (
                        f"{name} is {float(value):g} here, but {key} uses its own {name} = "
                        f"{float(other):g}, since functions are not given parameters. "
                        "Give both the same value, or remove the parameter."
                    )
                    raise InputError(message, "parameters")
            if not own:
                self.doubts.append(
                    f"the parameter {name} has no effect, since functions are not given "
                    "parameters. Remove it, or bind it with functools.partial."
                )

    def _with_equation(self, experiment: Experiment, equation: Equation) -> Experiment:
        ((label, given),) = experiment.methods.items()
        method = self._settings["method"]
        path = method.get("path", "auto") if isinstance(method, Mapping) else "auto"
        if path != "auto" and path not in NOISE_PATHS:
            raise InputError(f"unknown path. {suggest(str(path), NOISE_PATHS)}", "path")
        if isinstance(given.method, Projection):
            raise InputError("a projection needs formulas. Give the problem as such.")
        methods = {label: integrator(equation, given.method, path)}
        return replace(experiment, equation=equation, methods=methods)


def _is_given(key: str, value: Any) -> bool:
    """An empty list of invariants, for one, is as good as none."""
    is_empty = isinstance(value, Sized) and np.iterable(value) and not len(value)
    return value is not None and not (is_empty and key in ("variables", *_FOR_FORMULAS))


def _loaded(problem: Mapping[str, Any], settings: Mapping[str, Any]) -> Experiment:
    experiment = load({"study": "simulate", "problem": dict(problem), **settings})
    assert isinstance(experiment, Experiment)
    return experiment
