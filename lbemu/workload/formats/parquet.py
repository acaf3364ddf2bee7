"""Parquet with any columns."""

from lbemu.files.parquet_table import ParquetTable, is_parquet
from lbemu.workload.formats import TraceFormat

# It comes first, because the other formats refuse a file that is not text.
FORMAT = TraceFormat(
    name="parquet", recognises=is_parquet, priority=100, open_table=ParquetTable, is_guessed=True
)
