"""An external merge sort, which sorts a trace's rows by arrival in bounded memory."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lbemu.errors import RunError
from lbemu.workload.traces.job_rows import ROW, Rows

BYTES_IN_MEMORY = 1 << 24
ROWS_PER_RUN = 1 << 19
ROWS_PER_BLOCK = 1 << 13


class DiskArray:
    """An append-only array that moves to a temporary file when large. Reading is thread-safe."""

    def __init__(self, dtype: np.dtype[Any]) -> None:
        self._dtype = dtype
        self._file = tempfile.SpooledTemporaryFile(BYTES_IN_MEMORY)  # noqa: SIM115
        self._lock = threading.Lock()
        self.length = 0
        weakref.finalize(self, self._file.close)

    def append(self, values: NDArray[Any]) -> None:
        try:
            self._file.write(values.tobytes())
            self._file.flush()
        except OSError as error:
            raise RunError(
                f"the trace does not fit in {tempfile.gettempdir()} ({error.strerror}); "
                "set TMPDIR to a folder with more room"
            ) from None
        self.length += len(values)

    def read(self, start: int, count: int) -> NDArray[Any]:
        width = self._dtype.itemsize
        if self.length * width > BYTES_IN_MEMORY and hasattr(os, "pread"):
            # Forked processes share the file position but not the lock, so do not seek.
            data = os.pread(self._file.fileno(), count * width, start * width)
        else:
            with self._lock:
                self._file.seek(start * width)
                data = self._file.read(count * width)
        return np.frombuffer(data, self._dtype)


class SortedRows:
    """Rows in stable order of arrival. Sorted runs are stored, and merged as they are read."""

    def __init__(self, batches: Iterable[Rows]) -> None:
        self._stored = DiskArray(ROW)
        self._runs: list[range] = []
        waiting: list[Rows] = []
        count = 0
        for batch in batches:
            waiting.append(batch)
            count += len(batch)
            if count >= ROWS_PER_RUN:
                self._add_run(waiting)
                waiting, count = [], 0
        if count:
            self._add_run(waiting)

    def __len__(self) -> int:
        return self._stored.length

    def blocks(self) -> Iterator[Rows]:
        readers = [self._blocks_of(run) for run in self._runs]
        heads = [next(reader) for reader in readers]
        while heads:
            # Rows up to the earliest end of a loaded block precede every row not yet loaded.
            ends = [head["arrival"][-1] for head in heads]
            first = int(np.argmin(ends))
            ready = []
            for i, head in enumerate(heads):
                cut = head["arrival"].searchsorted(ends[first], "right" if i <= first else "left")
                if cut:
                    ready.append(head[:cut])
                    heads[i] = head[cut:]
            yield ready[0] if len(ready) == 1 else _sorted(ready)
            if (following := next(readers[first], None)) is None:
                del heads[first], readers[first]
            else:
                heads[first] = following

    def _add_run(self, batches: list[Rows]) -> None:
        start = self._stored.length
        self._stored.append(_sorted(batches))
        self._runs.append(range(start, self._stored.length))

    def _blocks_of(self, run: range) -> Iterator[Rows]:
        for start in run[::ROWS_PER_BLOCK]:
            yield self._stored.read(start, min(ROWS_PER_BLOCK, run.stop - start))


def _sorted(parts: list[Rows]) -> Rows:
    rows = np.concatenate(parts)
    return rows.take(np.argsort(rows["arrival"], kind="stable"))
