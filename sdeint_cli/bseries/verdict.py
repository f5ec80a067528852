"""What can be said of any method, whether or not it is a B-series in f."""

from dataclasses import replace
from typing import Any

from sdeint_cli.bseries.analysis import analyze
from sdeint_cli.bseries.tableau import typed_base
from sdeint_cli.methods.averaged import avf
from sdeint_cli.methods.base import Method
from sdeint_cli.methods.composition import Composition
from sdeint_cli.methods.energy_preserving import EnergyPreserving

_DECLARED = {"symmetric": "symmetric", "symplectic": "symplectic", "energy_preserving": "energy"}
_EPS = (
    "For a B that varies, this method depends on the split f = B∇H and is no B-series in f. "
    "For a constant B it equals the averaged vector field method, which is analysed here. "
    "Its order, symmetry and energy preservation hold for every B."
)
_NO_SERIES = (
    "This method uses more of the problem than f (its parts or invariants, or its exact flow), so "
    "it is no B-series method, and these values are declared, not computed. Its local error is "
    "still a power series in Δμ, which is what the order ⌊p/2⌋ rests on. The convergence and "
    "geometry studies measure order and properties on a given problem."
)


def as_b_series(method: Method) -> Method:
    """EPs as the method that it is for a constant B."""
    if isinstance(method, Composition):
        return replace(method, base=as_b_series(method.base))
    return avf(method.s) if isinstance(method, EnergyPreserving) else method


def verdict(method: Method, up_to: int | None = None) -> dict[str, Any]:
    if not as_b_series(method).is_b_series:
        order = method.order or None
        return {
            "method": method.name,
            "order": order,
            "stochastic_order": order and order // 2,
            **{key: name in method.properties or None for key, name in _DECLARED.items()},
            "principal_error_norm": None,
            "b_series": False,
            "notes": [_NO_SERIES],
        }
    typed = typed_base(method)
    precision, others = (typed.precision, typed.neighbours()) if typed else (0.0, [])
    neighbours = [replace(method, base=x) if isinstance(method, Composition) else x for x in others]
    analysis = analyze(as_b_series(method), neighbours, precision, up_to)
    is_eps = not method.is_b_series
    notes = [_EPS] * is_eps
    if precision:
        notes.append(
            "The order holds only to the digits typed, and what they cannot decide is undecided. "
            "Write the entries as fractions or roots, or with 16 digits."
        )
    holds = {name: check.holds(analysis.order) for name, check in analysis.properties.items()}
    if method.is_explicit and any(x is not False for x in holds.values()):
        holds = dict.fromkeys(holds, False)
        notes.append("No explicit method is symmetric, symplectic or energy-preserving.")
    if any(holds[name] is None and not x.blurred for name, x in analysis.properties.items()):
        notes.append(
            "A property is undecided if it was checked less than two orders beyond the method's. "
            "--up-to checks further, and the geometry study tests it on a problem."
        )
    checks = {"order": analysis.accuracy, **analysis.properties}
    return {
        "method": method.name,
        "order": analysis.order,
        "stochastic_order": analysis.order // 2,
        **holds,
        "principal_error_norm": analysis.principal_error_norm,
        "b_series": not is_eps,
        "order_is_lower_bound": analysis.accuracy.fails_at is None,
        "undecided_by_digits": [name for name, x in checks.items() if x.blurred and not x.fails_at],
        "checked_to_order": {name: check.checked_to for name, check in checks.items()},
        "first_failing_tree": {name: check.tree for name, check in checks.items()},
        "notes": notes,
    }
