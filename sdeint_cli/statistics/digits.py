"""A number with as many digits as its error leaves it."""

import math


def decimals_for(margin: float) -> int:
    """Those at which the margin has two digits."""
    return 1 - math.floor(math.log10(margin))


def rounded(value: float, margin: float) -> str:
    if not (0 < margin < math.inf and math.isfinite(value)):
        return f"{value:.6g}"
    decimals = decimals_for(margin)
    if 0 <= decimals <= 15 and max(abs(value), margin) >= 1e-4:
        return f"{value:.{decimals}f}"
    digits = decimals + math.floor(math.log10(max(abs(value), margin)))
    return f"{value:.{min(digits, 16)}e}"


def with_margin(value: float, margin: float) -> str:
    """As in 5.76309 ± 0.00091."""
    return f"{rounded(value, margin)} ± {margin:.2g}" if math.isfinite(value) else "unknown"
