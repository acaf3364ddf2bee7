"""Times and shares as people write them."""

import re
from typing import Annotated, Any, TypeVar

from msgspec import Meta

from lbemu.scenario import limits

Time = Annotated[float, Meta(ge=0, le=limits.SECONDS, extra={"time": True})]
PositiveTime = Annotated[float, Meta(ge=1e-9, le=limits.SECONDS, extra={"time": True})]
Positive = Annotated[float, Meta(ge=1e-12, le=1e12)]
Weight = Annotated[float, Meta(ge=0, le=1e15)]

Amount = TypeVar("Amount", bound=Any)

SECONDS_IN = {
    "ns": 1e-9,
    "us": 1e-6,
    "µs": 1e-6,
    "μs": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "m": 60.0,
    "h": 3600.0,
    "d": 86400.0,
}
_SPELT_OUT = {
    "us": "usec microsecond",
    "ms": "msec millisecond",
    "s": "sec second",
    "m": "min minute",
    "h": "hr hour",
    "d": "day",
}
SECONDS_IN |= {
    word + ending: SECONDS_IN[unit]
    for unit, words in _SPELT_OUT.items()
    for word in words.split()
    for ending in ("", "s")
}
_QUANTITY = re.compile(r"([-+]?(?:\d++\.?\d*+|\.\d+)(?:e[-+]?\d+)?)\s*+(\D*)")


def parse_time(text: str) -> float:
    """Seconds in "20 ms", "1.5s" or "2". Raises ValueError."""
    match = _QUANTITY.fullmatch(text.strip().lower())
    if not match or (match[2] or "s") not in SECONDS_IN:
        raise ValueError(
            f'{text[:60]!r} is not a time; write it like "20ms" (us, ms, s, m, h or d)'
        )
    return in_seconds(float(match[1]), match[2] or "s")


def in_seconds(amount: Amount, unit: str) -> Amount:
    """Of a number or of an array."""
    size: Any = SECONDS_IN[unit]
    # Dividing by a whole number gives the same float as the decimal written out.
    seconds: Amount = amount * size if size >= 1 else amount / round(1 / size)
    return seconds


def parse_number(text: str) -> float:
    """The number in "0.9" or "90%". Raises ValueError."""
    match = _QUANTITY.fullmatch(text.strip().lower())
    if not match or match[2] not in ("", "%"):
        raise ValueError(f'{text[:60]!r} is not a number; write it like 150, 0.9 or "90%"')
    return float(match[1]) / (100 if match[2] else 1)


def rounded(value: float, digits: int) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")


def format_time(seconds: float, digits: int = 4) -> str:
    """A time in the unit that suits it."""
    size = abs(rounded(seconds, digits))
    if 0 < size < 1e-3:
        return f"{rounded(seconds * 1e6, digits):g} us"
    if 0 < size < 1:
        return f"{rounded(seconds * 1e3, digits):g} ms"
    if size >= 3600:
        unit = "d" if size >= 2 * SECONDS_IN["d"] else "h"
        amount = seconds / SECONDS_IN[unit]
        return f"{amount:,.0f} {unit}" if abs(amount) >= 99.5 else f"{amount:.{digits}g} {unit}"
    return f"{seconds:,.0f} s" if size >= 100 and digits < 4 else f"{seconds:.{digits}g} s"
