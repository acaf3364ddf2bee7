"""Holds a point's task records in a binary file until the sweep merges them into one table."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lbemu.errors import RunError
from lbemu.results.window_aggregates import Records, RecordSink


@contextmanager
def writing(path: Path | None) -> Iterator[RecordSink | None]:
    if path is None:
        yield None
        return

    def sink(replication: int, records: Records) -> None:
        np.save(file, replication)
        np.save(file, records)

    with path.open("wb") as file:
        yield sink


def replay(path: Path, sink: RecordSink) -> None:
    try:
        with path.open("rb") as file:
            while file.tell() < path.stat().st_size:
                sink(int(np.load(file)), np.load(file))
    except (ValueError, EOFError):
        raise RunError(f"{path} is damaged; delete it, and run the sweep again") from None
