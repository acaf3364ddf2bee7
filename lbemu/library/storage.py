"""Stores results, reads them back, and writes their report."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from lbemu.errors import InputError
from lbemu.library.arguments import checked
from lbemu.results import store, task_records
from lbemu.results.result import Result
from lbemu.studies.sizing.answer import Sizing, stored_sizing
from lbemu.studies.study import Study

Location = str | os.PathLike[str]
FigureFormat = Literal["svg", "pdf"]

_PAGE_SUFFIXES = (".html", ".htm")
_OTHER_DOCUMENTS = (".pdf", ".svg", ".png", ".md", ".txt", ".json", ".csv")


def read(folder: Location) -> Result | Study | Sizing:
    """What `--out`, `out=` or `save` stored: a result, a study of several, or a sizing answer."""
    path = Path(folder)
    if sizing := stored_sizing(path):
        return sizing
    results = store.read(path)
    if path.is_dir():
        results = task_records.with_stored_tasks(results, path)
    return Study(results) if len(results) > 1 or results[0].varied else results[0]


def save(
    answer: Result | Iterable[Result] | Sizing,
    folder: Location,
    *,
    force: bool = False,
    records: task_records.Format | bool | None = True,
) -> Path:
    """Store the files that `--out` would, with any task records as CSV or as `records` says."""
    is_named = not isinstance(records, bool | None)
    form = checked("records", records, task_records.Format) if is_named else "csv"
    task_records.check_format(form)
    if isinstance(answer, Sizing):
        answer.save(store.Store(Path(folder), force))
        return Path(folder)
    results = Study([answer] if isinstance(answer, Result) else answer)
    destination = store.Store(Path(folder), force)
    if records and any(one.task_source for one in results):
        path = destination.claim(f"tasks.{form}")
        with store.atomic_write(path) as draft, task_records.WRITERS[form](draft) as write:
            for columns in task_records.numbered(results):
                write(columns)
    destination.save(results[0] if isinstance(answer, Result) else results)
    return Path(folder)


def report(
    answer: Result | Iterable[Result] | Sizing | Location,
    out: Location | None = None,
    *,
    figures: Iterable[FigureFormat] = (),
) -> Path:
    """Write one HTML page of a result, a study, a sizing answer or a stored folder.

    `out` is an HTML file or a folder. By default it is the stored folder, or the working one.
    With `figures`, each chart is also written in those formats. Returns the page's path.
    """
    from lbemu.reporting import html_page
    from lbemu.studies.sizing.report import page_of

    formats = checked("figures", figures, list[FigureFormat])
    folder = Path()
    if isinstance(answer, str | os.PathLike):
        stored, answer = Path(answer), read(answer)
        folder = stored if stored.is_dir() else stored.parent
    path = Path(out) if out else folder
    is_folder = os.path.isdir(path)  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
    if path.suffix.lower() in _OTHER_DOCUMENTS and not is_folder:
        raise InputError(f"{path}: a report is an HTML page; name a .html file or a folder")
    if is_folder or path.suffix.lower() not in _PAGE_SUFFIXES:
        path /= html_page.PAGE_FILE
    if isinstance(answer, Sizing):
        page = page_of(answer)
    else:
        page = html_page.page_of(Study([answer] if isinstance(answer, Result) else answer))
    return html_page.write_page(page, path, formats)
