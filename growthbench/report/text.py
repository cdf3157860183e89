"""Numbers and names as people read them."""

import math
import re
from collections.abc import Sequence

MISSING = "–"
OWN_MARK = "★ "  # before a method that the user brought
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def known(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def number(value: float | None, digits: int = 3) -> str:
    """`value` to `digits` significant digits, or to the unit where that is more: 0.0120, 2,048, 3.10e7."""
    if value is None or math.isnan(value):
        return MISSING
    if isinstance(value, int) or value == 0:
        written = f"{int(value):,}"
    elif math.isinf(value):
        written = "∞" if value > 0 else "-∞"
    else:
        mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
        size = int(exponent)
        plain = -4 <= size < max(7, digits)
        written = f"{value:,.{max(digits - 1 - size, 0)}f}" if plain else f"{mantissa}e{size}"
    return written.replace("-", "−")


def count(value: float | None) -> str:
    return MISSING if value is None else f"{value:,.0f}"


def rounded(value: float | None) -> str:
    """A measurement, whose fourth digit would be noise: 1,230,000."""
    return MISSING if value is None else number(float(f"{value:.3g}"))


def duration(seconds: float | None) -> str:
    if seconds is None:
        return MISSING
    return f"{number(seconds, 2)} s" if seconds >= 0.1 or seconds == 0 else f"{number(1000 * seconds, 2)} ms"


def estimate(value: float | None, low: float | None, high: float | None) -> tuple[str, str, str]:
    """A value and the ends of its interval, with the digits it takes to tell them apart. Unknown ends are empty."""
    if value is None or low is None or high is None or not low < high:
        return _parameter(value, 4), "", ""
    ratio = abs(value) / (high - low)
    digits = min(max(math.floor(math.log10(ratio)) + 3, 3), 12) if 0 < ratio < math.inf else 3
    return _parameter(value, digits), _parameter(low, digits), _parameter(high, digits)


def _parameter(value: float | None, digits: int) -> str:
    """A number of four figures may be a year, which takes no comma."""
    written = number(value, digits)
    return written.replace(",", "") if value is not None and abs(value) < 9999 else written


def percent(share: float | None) -> str:
    """Never rounds to 0% or 100%: a reader takes those to mean none and all."""
    if share is None or not math.isfinite(share):
        return MISSING
    if share in (0, 1):
        return f"{share:.0%}"
    return "<0.1%" if 0 < share < 0.001 else ">99.9%" if 0.999 < share < 1 else f"{share:.1%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def power_of_ten(value: float, *, plain: bool = False) -> str:
    """A tick of a logarithmic axis: 10⁻³, or 0.001 if `plain`."""
    exponent = round(math.log10(value))
    if plain or exponent in (0, 1) or not math.isclose(value, 10.0**exponent):
        return f"{value:,.10g}"
    return "10" + str(exponent).translate(_RAISED)


def printable(name: object) -> str:
    """Without the characters that XML forbids."""
    return _UNPRINTABLE.sub("\ufffd", str(name))


def shortened(name: object, length: int) -> str:
    """On one line. The middle goes, since long names tend to differ at their ends."""
    line = " ".join(printable(name).split())
    tail = (length - 1) // 2
    return line if len(line) <= length else f"{line[: length - 1 - tail]}…{line[-tail:]}"


def condition(names: Sequence[str], values: Sequence[object]) -> str:
    """A word speaks for itself, and a number needs its column: WT, dose 2.5."""
    return ", ".join(
        value if isinstance(value, str) else f"no {name}" if value is None else f"{name} {value:.10g}"
        for name, value in zip(names, (x if isinstance(x, int | float | None) else str(x) for x in values), strict=True)
    )
