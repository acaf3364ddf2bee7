"""The `[workload.trace]` table."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from lbemu.core.discovery import module_names
from lbemu.scenario.units import Positive, Time

Column = str | Annotated[int, Meta(ge=1)]
"""A name, or a position counted from 1."""
TimeUnit = Literal["ns", "us", "ms", "s", "m", "h", "d"]
# The formats import this package, so their names come from their file names.
FORMAT_NAMES = tuple(name.replace("_", "-") for name in module_names("lbemu.workload.formats"))
_SEPARATOR_NAMES = {"space": " ", "tab": "\t", "\\t": "\t"}


class Trace(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    path: str
    format: Annotated[str, Meta(extra={"choices": FORMAT_NAMES})] | None = None
    arrival: Column | None = None
    end: Column | None = None
    duration: Column | dict[str, Time] | None = None
    size: Column | dict[str, Positive] | None = None
    job_class: Column | None = field(default=None, name="class")
    tasks: Column | None = None
    key: Column | None = None
    server: Column | None = None
    where: dict[str, str | tuple[str, ...]] | None = None
    separator: Annotated[str, Meta(extra={"keeps_spaces": True})] | None = None
    spread: bool = True
    time_unit: TimeUnit | None = None
    duration_unit: TimeUnit | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
    skip: Time = 0.0
    load: Positive | None = None
    rate_factor: Positive | None = None

    @property
    def named_columns(self) -> list[Column]:
        keys = (
            self.arrival,
            self.end,
            self.duration,
            self.size,
            self.tasks,
            self.job_class,
            self.key,
            self.server,
            self.where,
        )
        return [name for key in keys if key for name in (key if isinstance(key, dict) else [key])]

    @property
    def time_columns(self) -> int:
        """How many of arrival, end and duration are given."""
        return 3 - [self.arrival, self.end, self.duration].count(None)

    @property
    def separator_character(self) -> str | None:
        return self.separator and _SEPARATOR_NAMES.get(self.separator.lower(), self.separator)

    def __post_init__(self) -> None:
        mark = self.separator_character
        if mark is not None and (len(mark) != 1 or mark in '"\r\n'):
            raise ValueError('separator must be one character other than a quote, "tab" or "space"')
        if not self.path:
            raise ValueError("path is empty; name the trace file")
        if None not in (self.arrival, self.end, self.duration):
            raise ValueError("arrival, end and duration are all given; keep any two")
        if self.load and self.rate_factor:
            raise ValueError("both load and rate_factor are given; keep one")
        for key in ("duration", "size"):
            if getattr(self, key) == {}:
                raise ValueError(f"{key} names no column; add one")
