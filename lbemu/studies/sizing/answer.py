"""The answer of `lbemu size`. docs/reference/sizing.md describes each field."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import msgspec
from msgspec import Struct

from lbemu.errors import InputError, printable
from lbemu.results.document import Document, Shown
from lbemu.results.result import FORMAT, Metrics
from lbemu.results.store import (
    MAX_RESULT_BYTES,
    RESULT_FILE,
    ScenarioOutline,
    Store,
    as_json,
    as_toml,
)
from lbemu.studies.sizing.target import BLOCKING, ERRORS, MOST_LATE, P99
from lbemu.theory.prediction import Estimate
from lbemu.version import __version__

if TYPE_CHECKING:
    from pandas import DataFrame

    from lbemu.reporting.plots import SomeAxes

Basis = Literal["theory", "theory and simulation", "simulation"]
Certainty = Literal["exact", "confirmed", "likely", "unconfirmed"]


class Size(Struct, frozen=True, kw_only=True):
    servers: int
    load: float
    is_stable: bool = msgspec.field(name="stable")
    predicted: Metrics
    simulated: Metrics
    tasks: int
    late: Estimate | None = None
    """For a p99 target, the simulated share of tasks that were slower or did not complete."""

    def is_among_errors(self, metric: str) -> bool:
        """Errors count as infinitely slow, so a p99 that lies among them has no value."""
        errors = [self.simulated[one].value for one in (BLOCKING, ERRORS) if one in self.simulated]
        return metric == P99 and max(errors, default=0.0) >= MOST_LATE


class Sizing(Struct, Shown, frozen=True, kw_only=True):
    format: int = FORMAT
    version: str = __version__
    target: dict[str, float]
    job_class: str | None = msgspec.field(name="class", default=None)
    rate: float
    peak_rate: float | None = None
    servers: int
    kinds: dict[str, int]
    basis: Basis
    certainty: Certainty
    at_least: int | None
    at_most: int | None
    explanation: str
    model: str | None
    sizes: list[Size]
    warnings: list[str]
    warning_codes: list[str] = []
    scenario: dict[str, Any]

    @property
    def is_sure(self) -> bool:
        return self.certainty in ("exact", "confirmed")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        plain: dict[str, Any] = msgspec.json.decode(msgspec.json.encode(self))
        return plain

    def to_frame(self) -> "DataFrame":
        """A pandas DataFrame with a row for each limit at each size near the answer."""
        from lbemu.studies.sizing.report import frame_of

        return frame_of(self)

    def plot(self, metric: str | None = None, *, ax: "SomeAxes | None" = None) -> Any:
        """Draw a limited metric against the number of servers, and return the matplotlib axes."""
        from lbemu.reporting.plots import plot_sections
        from lbemu.studies.sizing.report import page_of

        return plot_sections(page_of(self).sections, metric, None, ax)

    def __repr__(self) -> str:
        return printable(f"<Sizing {self._document().title}; {self.certainty}>")

    def _document(self) -> Document:
        from lbemu.studies.sizing.terminal import render

        return render(self)

    def save(self, store: Store) -> None:
        store.write({"scenario.toml": as_toml(self.scenario), RESULT_FILE: as_json(self)})


class _Marker(msgspec.Struct):
    """What tells a stored answer from a stored result."""

    certainty: str
    format: int


def stored_sizing(folder: Path) -> Sizing | None:
    """Returns None if the folder holds anything else, which `store.read` then reads or refuses."""
    try:
        path = folder / RESULT_FILE if folder.is_dir() else folder
        if path.stat().st_size > MAX_RESULT_BYTES:
            return None
        text = path.read_bytes()
        if msgspec.json.decode(text, type=_Marker).format > FORMAT:
            return None
    except (OSError, msgspec.DecodeError, UnicodeError, RecursionError):
        return None
    try:
        sizing = msgspec.json.decode(text, type=Sizing)
        msgspec.convert(sizing.scenario, ScenarioOutline)
    except msgspec.DecodeError as error:
        raise InputError(f"{path}: is not a whole answer ({error}); run lbemu size again") from None
    return sizing
