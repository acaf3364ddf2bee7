"""The `[workload.trace]` table."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from lbemu.scenario.units import Positive, Time

Column = str | Annotated[int, Meta(ge=1)]
"""A name, or a position counted from 1."""
Unit = Literal["ns", "us", "ms", "s", "m", "h", "d"]


class Trace(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    path: str
    format: Literal["csv", "jsonl", "swf", "tr"] | None = None
    arrival: Column | None = None
    end: Column | None = None
    duration: Column | dict[str, Time] | None = None
    size: Column | dict[str, Positive] | None = None
    job_class: Column | None = field(default=None, name="class")
    tasks: Column | None = None
    time_unit: Unit | None = None
    duration_unit: Unit | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    skip: Time = 0.0
    load: Positive | None = None
    rate_factor: Positive | None = None

    def __post_init__(self) -> None:
        if not self.path:
            raise ValueError("path is empty; name the trace file")
        if None not in (self.arrival, self.end, self.duration):
            raise ValueError("arrival, end and duration are all given; keep any two")
        if self.load and self.rate_factor:
            raise ValueError("both load and rate_factor are given; keep one")
        for key in ("duration", "size"):
            if getattr(self, key) == {}:
                raise ValueError(f"{key} names no column; add one")
