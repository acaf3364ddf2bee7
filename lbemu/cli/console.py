"""Results go to standard output; progress and notes go to standard error."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from time import monotonic
from typing import TextIO

from rich import progress as bars
from rich.console import Console

from lbemu.engines.progress import Progress
from lbemu.errors import printable
from lbemu.results.document import Document, TextTable
from lbemu.results.terminal import draw

_WIDTH_WHEN_REDIRECTED = 110
_SECONDS_BETWEEN_LOG_LINES = 5.0


def show(content: Document | TextTable) -> None:
    if (sys.stdout.encoding or "").lower() != "utf-8" and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    console = Console(width=None if sys.stdout.isatty() else _WIDTH_WHEN_REDIRECTED)
    with console.capture() as drawn:
        console.print(draw(content))
    _write(sys.stdout, "\n".join(line.rstrip() for line in drawn.get().splitlines()))


def say(text: str) -> None:
    _write(sys.stdout, printable(text))


def note(text: str) -> None:
    _write(sys.stderr, printable(text))


@contextmanager
def progress_of(subject: str) -> Iterator[Progress]:
    """Shows a progress bar in a terminal, or occasional lines in a log. Anything that a plug-in
    prints meanwhile goes to standard error, so that JSON output stays valid."""
    with redirect_stdout(sys.stderr):
        if not sys.stderr.isatty():
            yield _log_lines(subject)
            return
        columns = (
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
        )
        console = Console(stderr=True)
        with bars.Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
            task = bar.add_task(printable(subject), total=1.0)
            yield lambda stage, done: bar.update(
                task, description=printable(f"{subject}: {stage}"), completed=min(done, 0.999)
            )


def _write(stream: TextIO, line: str) -> None:
    """Ignores a closed pipe or terminal, so that the result is still stored."""
    try:
        print(line, file=stream, flush=True)
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.EIO):
            raise
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _log_lines(subject: str) -> Progress:
    next_line = monotonic() + 1.0

    def progress(stage: str, done: float) -> None:
        nonlocal next_line
        if monotonic() >= next_line:
            next_line = monotonic() + _SECONDS_BETWEEN_LOG_LINES
            note(f"{subject}: {stage}, {done:.0%}")

    return progress
