"""Calls a function on many arguments in child processes, and reports their progress.

The standard pools and loky lose every running call when one process dies. Pebble either forks,
which is unsafe with threads, or imports the user's script again, which needs a `__main__` guard.
"""

import os
import signal
import subprocess
import sys
import threading
import traceback
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe, wait
from time import monotonic
from typing import Any, Generic, TypeVar

from lbemu.engines.progress import Progress
from lbemu.errors import InputError, RunError

Argument = TypeVar("Argument")
Value = TypeVar("Value")

SECONDS_BETWEEN_REPORTS = 0.2
MAX_CORES = 1024
_STANDARD_ERROR = 2
_CHILD_ENVIRONMENT = {"LBEMU_CORES": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"}


@dataclass(frozen=True)
class Failure:
    """Takes the place of a call's value when the call raised an exception or its process died."""

    reason: str


Completions = Generator[tuple[int, Value | Failure], None, None]
Executor = Callable[[Sequence[Argument], Progress], Completions[Value]]
"""Yields each argument's index and value as its call ends. Closing the generator stops the rest."""


def available_cores() -> int:
    if given := os.environ.get("LBEMU_CORES"):
        if not (given.isascii() and given.isdigit() and 0 < int(given) <= MAX_CORES):
            raise InputError(f"LBEMU_CORES: give a whole number from 1 to {MAX_CORES}, or unset it")
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class ProcessPool(Generic[Argument, Value]):
    """The local `Executor`. Its arguments and values must be picklable."""

    function: Callable[[Argument, Progress], Value]
    """It must be defined at the top level of an installed module."""
    cores: int | None = None
    """By default, all are used."""

    def __call__(self, arguments: Sequence[Argument], progress: Progress) -> Completions[Value]:
        waiting, total = deque(enumerate(arguments)), len(arguments)
        children: list[_ChildProcess] = []
        try:
            while waiting or children:
                while waiting and len(children) < (self.cores or available_cores()):
                    children.append(_ChildProcess())
                    children[-1].submit(self.function, *waiting.popleft())
                ended = total - len(waiting) - len(children)
                running = sum(child.share_done for child in children)
                progress(f"{ended} of {total} done", (ended + running) / total)
                ready = wait([child.pipe for child in children], SECONDS_BETWEEN_REPORTS)
                for child in [one for one in children if one.pipe in ready]:
                    has_ended, value = child.receive()
                    if not has_ended:
                        child.share_done = max(child.share_done, value)
                        continue
                    yield child.index, value
                    # A process is not reused after a failure, which may have damaged its state.
                    if waiting and not isinstance(value, Failure):
                        child.submit(self.function, *waiting.popleft())
                    else:
                        child.kill()
                        children.remove(child)
        finally:
            for child in children:
                child.kill()


class _ChildProcess:
    def __init__(self) -> None:
        self.pipe, child_end = Pipe()
        with child_end:
            descriptor = child_end.fileno()
            self._process = subprocess.Popen(
                # -P keeps the modules in the user's working folder off the import path.
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve({descriptor})"],
                stdin=subprocess.PIPE,
                stdout=_STANDARD_ERROR,  # What a plug-in prints must not get into the JSON.
                pass_fds=[descriptor],
                env=os.environ | _CHILD_ENVIRONMENT,
                start_new_session=True,  # Only the parent receives Ctrl-C.
            )

    def submit(self, function: Callable[..., object], index: int, argument: object) -> None:
        self.index, self.share_done = index, 0.0
        with suppress(OSError):  # If the process has died, `receive` reports it.
            self.pipe.send((function, argument))

    def receive(self) -> tuple[bool, Any]:
        """Returns True and the call's value, or False and the share of the call that is done."""
        try:
            return self.pipe.recv()  # type: ignore[no-any-return]
        except (EOFError, OSError):
            status = self._process.wait()
            how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            return True, Failure(f"its process died ({how})")

    def kill(self) -> None:
        self._process.kill()
        self._process.communicate()
        self.pipe.close()


def value_or_failure(
    function: Callable[[Argument, Progress], Value], argument: Argument, progress: Progress
) -> Value | Failure:
    try:
        return function(argument, progress)
    except (InputError, RunError) as error:
        return Failure(str(error))
    except MemoryError:
        return Failure("out of memory; use fewer servers, or fewer --cores")
    except Exception as error:
        traceback.print_exc()
        return Failure(f"{type(error).__name__}: {error}")


def serve(descriptor: int) -> None:
    """Runs in a child process, and makes one call after another for the parent."""
    os.set_inheritable(descriptor, False)
    parent, next_report = Connection(descriptor), 0.0

    def exit_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)  # The parent never writes, so this returns when it ends.
        os._exit(0)

    def report(stage: str, done: float) -> None:
        nonlocal next_report
        if monotonic() >= next_report:
            next_report = monotonic() + SECONDS_BETWEEN_REPORTS
            with suppress(OSError):
                parent.send((False, done))

    threading.Thread(target=exit_with_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            function, argument = parent.recv()
            parent.send((True, value_or_failure(function, argument, report)))
