"""Results as pandas DataFrames. Times are in seconds, and a missing figure is NaN."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import msgspec

from lbemu.errors import InputError
from lbemu.results import store, task_records
from lbemu.results.result import Result, Series, ServerLoad, judged_against, unusable_reason
from lbemu.scenario.decoding import choose

if TYPE_CHECKING:
    from pandas import DataFrame

Table = Literal["summary", "metrics", "series", "servers", "tasks"]


def frame_of(results: Sequence[Result], table: Table) -> "DataFrame":
    return _TABLES[choose(table, _TABLES, "to_frame", "table")](results)


def frame(rows: Any, numbers: Iterable[str] = (), columns: Any = None) -> "DataFrame":
    """The columns named in `numbers` are floats, even if they hold nothing."""
    table: DataFrame = task_records.pandas_module().DataFrame(rows, columns=columns)
    return table.astype(dict.fromkeys(numbers, float))


def _summary(results: Sequence[Result]) -> "DataFrame":
    """As in the report, an unusable result has no figures, so that none is plotted by mistake."""
    rows = store.descriptions(results)
    names = list(dict.fromkeys(name for one in results for name in one.metrics))
    for row, result in zip(rows, results, strict=True):
        if not unusable_reason(result):
            for name, one in result.metrics.items():
                row |= {name: one.value, f"{name}_low": one.low, f"{name}_high": one.high}
            theory = prediction.metrics if (prediction := judged_against(result)) else {}
            row |= {f"{name}_predicted": one.value for name, one in theory.items()}
            row["model"] = prediction and prediction.method
            row["caveats"] = "; ".join(prediction.caveats) if prediction else None
    figures = names + [f"{name}_{part}" for name in names for part in ("low", "high", "predicted")]
    # pandas shows the first and the last columns of a wide table.
    first = ["policy", *(key for one in results for key in one.varied), *figures]
    return frame(
        rows,
        figures,
        list(dict.fromkeys([*first, *store.descriptions(results)[0], "model", "caveats"])),
    )


def _metrics(results: Sequence[Result]) -> "DataFrame":
    headings, rows = store.metric_rows(results)
    return frame(rows, headings[-4:], headings)


def _series(results: Sequence[Result]) -> "DataFrame":
    columns = Series.__struct_fields__
    rows = [
        about | dict(zip(columns, values, strict=True))
        for about, result in zip(_settings(results), results, strict=True)
        if (series := result.series)
        for values in zip(
            *(one or [None] * len(series.time) for one in msgspec.structs.astuple(series)),
            strict=True,
        )
    ]
    return frame(rows, columns, [*_settings(results)[0], *columns])


def _servers(results: Sequence[Result]) -> "DataFrame":
    rows = [
        about | msgspec.structs.asdict(load)
        for about, result in zip(_settings(results), results, strict=True)
        for load in result.servers
    ]
    columns = ServerLoad.__struct_fields__
    return frame(rows, columns[2:], [*_settings(results)[0], *columns])


def _tasks(results: Sequence[Result]) -> "DataFrame":
    if not any(one.task_source for one in results):
        raise InputError(
            "no task records were kept; add records=True to simulate or run, or records and out "
            "to sweep"
        )
    columns = task_records.joined(task_records.numbered(results))
    whole = {name: "int64" for name, kind in task_records.TYPES.items() if kind.startswith("int")}
    return frame(columns, ["sojourn", "response"]).astype(whole | {"server": "Int64"})


def _settings(results: Sequence[Result]) -> list[dict[str, Any]]:
    """The columns that tell the results apart."""
    kept = {"result", "policy", "parameters", *(key for one in results for key in one.varied)}
    return [{k: v for k, v in row.items() if k in kept} for row in store.descriptions(results)]


_TABLES: dict[str, Callable[[Sequence[Result]], "DataFrame"]] = {
    "summary": _summary,
    "metrics": _metrics,
    "series": _series,
    "servers": _servers,
    "tasks": _tasks,
}
