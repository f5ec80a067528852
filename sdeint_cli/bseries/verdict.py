"""What can be said of any method, whether or not it is a B-series in f."""

from dataclasses import replace
from typing import Any

from sdeint_cli.bseries.analysis import Tableau, analyze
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
    base = method.base if isinstance(method, Composition) else method
    precision = base.precision if isinstance(base, Tableau) else 0.0
    analysis, is_eps = analyze(as_b_series(method), precision, up_to), not method.is_b_series
    notes = [_EPS] * is_eps
    if precision:
        notes.append(f"The conditions hold only to the digits typed, about {precision:.0e}.")
    holds = {name: check.holds(analysis.order) for name, check in analysis.properties.items()}
    if None in holds.values():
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
        "checked_to_order": {name: check.checked_to for name, check in checks.items()},
        "first_failing_tree": {name: check.tree for name, check in checks.items()},
        "notes": notes,
    }
