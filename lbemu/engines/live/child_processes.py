"""Child processes that cannot outlive the driver.

Each exits when its standard input closes, which happens however the driver dies.
"""

import os
import select
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import IO, Self

from lbemu.errors import RunError

START_SECONDS = 60.0
STOP_SECONDS = 3.0
HAS_EXITED = "The program has exited."
# The shell leads a process group of its own, so `kill 0` reaches nothing else.
_STOP_WITH_PARENT = f"""
{{ trap : TERM; "$@"; echo "{HAS_EXITED}" >&2; }} </dev/null &
trap "" TERM; read _; kill 0; wait
"""


class ChildProcesses:
    def __init__(self) -> None:
        self._processes: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        return self

    def start_services(self, commands: Sequence[Sequence[str]], token: str | None) -> list[str]:
        """Start each as `lbemu COMMAND...`, and give their addresses once all are listening."""
        environment = {
            key: value
            for key, value in os.environ.items()
            if key == "LBEMU_COMPILED" or not key.startswith("LBEMU_")
        }
        if token:
            environment["LBEMU_TOKEN"] = token
        # -P keeps the working folder off the path, where a user's file could shadow a module.
        lbemu = [sys.executable, "-P", "-m", "lbemu"]
        started = [self._start([*lbemu, *command, "--child"], environment) for command in commands]
        return [
            _address(child, command[0]) for child, command in zip(started, commands, strict=True)
        ]

    def start_program(self, command: Sequence[str], folder: Path, log: Path) -> None:
        """Start a program that does not watch its standard input, under a shell that does."""
        with log.open("wb") as errors:
            self._start(["sh", "-c", _STOP_WITH_PARENT, "sh", *command], os.environ, folder, errors)

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        for child in self._processes:
            for pipe in filter(None, (child.stdin, child.stdout)):
                pipe.close()
        try:
            with suppress(subprocess.TimeoutExpired):
                for child in self._processes:
                    child.wait(STOP_SECONDS)
        finally:
            for child in self._processes:
                if child.poll() is None:
                    os.killpg(child.pid, signal.SIGKILL)
                    child.wait()

    def _start(
        self,
        command: list[str],
        environment: Mapping[str, str],
        folder: Path | None = None,
        errors: IO[bytes] | None = None,
    ) -> subprocess.Popen[bytes]:
        # In a session of its own, Ctrl-C reaches the driver alone, which then drains the run.
        child = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            cwd=folder,
            env=environment,
            start_new_session=True,
        )
        self._processes.append(child)
        return child


def _address(child: subprocess.Popen[bytes], role: str) -> str:
    assert child.stdout is not None
    watch = select.poll()
    watch.register(child.stdout)
    if not watch.poll(START_SECONDS * 1000) or not (line := child.stdout.readline()):
        raise RunError(f"the {role} did not start")
    return line.decode().strip()
