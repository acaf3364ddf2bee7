"""Every measured task's record, streamed to a file as it is settled."""

import csv
import importlib.util
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lbemu.core.outcomes import COMPLETED, OUTCOMES
from lbemu.errors import InputError
from lbemu.results.store import spreadsheet_safe
from lbemu.results.window_aggregates import Records, RecordSink

Columns = dict[str, np.ndarray]
Write = Callable[[Columns], None]

TYPES = {
    "result": "int32",
    "replication": "int32",
    "job": "int64",
    "class": "string",
    "size": "int64",
    "arrival": "double",
    "service": "double",
    "server": "int32",
    "outcome": "string",
    "sojourn": "double",
    "response": "double",
    "attempts": "int32",
}
_ROWS_PER_GROUP = 100_000


def check_format(file_format: str) -> None:
    if file_format == "parquet" and not importlib.util.find_spec("pyarrow"):
        raise InputError("--records parquet needs pyarrow; pip install 'lbemu[parquet]'")


def sink_for(write: Write, result: int, class_names: Sequence[str]) -> RecordSink:
    """What a task does not have (a server, a delay) is None."""
    names, outcomes = np.array(class_names, dtype=object), np.array(OUTCOMES, dtype=object)

    def sink(replication: int, records: Records) -> None:
        done, server = records["outcome"] == COMPLETED, records["server"]
        write(
            {
                "result": np.full(len(records), result),
                "replication": np.full(len(records), replication),
                "job": records["job"],
                "class": names[records["class"]],
                "size": records["size"],
                "arrival": records["arrival"],
                "service": records["service"],
                "server": _only(server >= 0, server),
                "outcome": outcomes[records["outcome"]],
                "sojourn": _only(done, records["ended"] - records["received"]),
                "response": _only(done, records["settled"] - records["arrival"]),
                "attempts": records["attempts"],
            }
        )

    return sink


@contextmanager
def csv_writer(path: Path) -> Iterator[Write]:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(TYPES)

        def write(columns: Columns) -> None:
            lists = {name: columns[name].tolist() for name in TYPES}
            safe = {name: spreadsheet_safe(name) for name in set(lists["class"])}
            lists["class"] = [safe[name] for name in lists["class"]]
            writer.writerows(zip(*lists.values(), strict=True))

        yield write


@contextmanager
def parquet_writer(path: Path) -> Iterator[Write]:
    import pyarrow
    import pyarrow.parquet

    schema = pyarrow.schema(list(TYPES.items()))
    waiting: list[pyarrow.Table] = []

    def flush() -> None:
        writer.write_table(pyarrow.concat_tables(waiting))
        waiting.clear()

    def write(columns: Columns) -> None:
        waiting.append(pyarrow.table({name: columns[name].tolist() for name in TYPES}, schema))
        if sum(map(len, waiting)) >= _ROWS_PER_GROUP or len(waiting) >= 1000:
            flush()

    with pyarrow.parquet.ParquetWriter(path, schema) as writer:
        yield write
        if waiting:
            flush()


WRITERS = {"csv": csv_writer, "parquet": parquet_writer}


def _only(known: np.ndarray, values: np.ndarray) -> np.ndarray:
    masked = values.astype(object)
    masked[~known] = None
    return masked
