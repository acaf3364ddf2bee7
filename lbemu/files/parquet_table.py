"""Reads a Parquet file as a table. The column `outer.inner` is a field of a struct."""

import importlib.util
import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from lbemu.errors import InputError
from lbemu.files.table import Column, RowBatch, TableFile
from lbemu.files.text import TextFile, one_line

_ROWS_PER_BATCH = 8192


class ParquetTable(TableFile):
    def __init__(self, text: TextFile, expected: Iterable[Column] = ()) -> None:
        super().__init__(text)
        if not importlib.util.find_spec("pyarrow"):
            raise InputError("is Parquet, which needs pyarrow; pip install 'lbemu[parquet]'")
        import pyarrow.parquet

        source: Any = text.path
        with text.path.open("rb") as stored:
            is_packed = stored.read(4) != b"PAR1"
        if is_packed:  # Parquet is read from its end, which a gzip stream does not allow.
            source = tempfile.TemporaryFile()  # noqa: SIM115
            weakref.finalize(self, source.close)
            source.writelines(text.unpacked())
        with _as_input_errors():
            self._file = pyarrow.parquet.ParquetFile(source)
            self.names = _flat(self._file.schema_arrow.empty_table()).column_names
        self.width = len(self.names)
        if not self.width:
            raise InputError("has no columns")

    def batches(self, columns: Sequence[int]) -> Iterator[RowBatch]:
        import pyarrow

        names, first = [self.names[column] for column in columns], 1
        with _as_input_errors():
            for stored in self._file.iter_batches(_ROWS_PER_BATCH, columns=list(set(names))):
                table = _flat(pyarrow.Table.from_batches([stored]))
                rows = zip(*(_as_text(table[name]) for name in names), strict=True)
                yield RowBatch(list(range(first, first + len(table))), list(rows))
                first += len(table)


def is_parquet(text: TextFile) -> bool:
    return next(text.unpacked()).startswith(b"PAR1\x15")


def _flat(table: Any) -> Any:
    while (flatter := table.flatten()).column_names != table.column_names:
        table = flatter
    return table


def _as_text(column: Any) -> list[str]:
    import pyarrow

    unit = column.type.unit if pyarrow.types.is_duration(column.type) else ""
    if getattr(column.type, "tz", None):  # In UTC, so that no time zone database is needed.
        column, unit = column.cast(pyarrow.timestamp(column.type.unit)), "Z"
    try:
        cells = column.cast(pyarrow.string()).to_pylist()
    except (pyarrow.ArrowInvalid, pyarrow.ArrowNotImplementedError):  # lists, maps and bytes
        cells = column.to_pylist()
    return ["" if cell is None else f"{cell}{unit}" for cell in cells]


@contextmanager
def _as_input_errors() -> Iterator[None]:
    import pyarrow

    try:
        yield
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, OverflowError) as error:
        raise InputError(
            f"cannot be read as Parquet ({one_line(str(error), 100)}); get a complete copy"
        ) from None
