"""Draws tables and documents in a terminal. Text is never read as markup."""

from rich import box
from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from lbemu.errors import printable
from lbemu.results.document import Document, TextTable


def draw(content: Document | TextTable | str) -> RenderableType:
    if isinstance(content, str):
        return _text(content)
    if isinstance(content, TextTable):
        return _table(content)
    parts = [draw(one) for one in content.blocks if (one if isinstance(one, str) else one.rows)]
    ending = [_text(content.conclusion, f"bold {content.colour}")] if content.conclusion else []
    ending += [_text(f"! {warning}", "yellow") for warning in content.warnings]
    if ending:
        parts.append(Group(*ending))
    indented = (Padding(part, (1, 0, 0, 2), expand=False) for part in parts)
    return Group(_text(content.title, "bold"), *indented, "")


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def _table(table: TextTable) -> RenderableType:
    columns = table.filled_columns
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for n in columns:
        is_text = n < table.text_columns
        drawn.add_column(
            _text(table.headings[n]), justify="left" if is_text else "right", overflow="fold"
        )
    for row in table.rows:
        drawn.add_row(*(_text(row[n]) for n in columns))
    return Group(_text(table.caption), "", drawn) if table.caption else drawn
