"""Work done by child processes on this machine.

The standard pools lose all their work with one dead process, and outlive a killed parent.
"""

import os
import signal
import subprocess
import sys
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Pipe, wait

from lbemu.engines.progress import Progress
from lbemu.studies.sweep.point_evaluation import Answer, Answers, Failure, Work

_STANDARD_ERROR = 2
_LONGEST_SILENCE = 0.5


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_processes(pieces: Sequence[Work], progress: Progress, cores: int) -> Answers:
    waiting = deque(enumerate(pieces))
    children: list[_Child] = []
    ended = 0
    try:
        while waiting and len(children) < cores:
            children.append(_Child())
            children[-1].begin(*waiting.popleft())
        while children:
            under_way = sum(child.done for child in children)
            progress(f"{ended} of {len(pieces)} done", (ended + under_way) / len(pieces))
            ready = wait([child.pipe for child in children], _LONGEST_SILENCE)
            for child in [one for one in children if one.pipe in ready]:
                if (answer := child.listen()) is None:
                    continue
                ended += 1
                yield child.position, answer
                # A failure may have left the process in any state.
                if isinstance(answer, Failure) or not waiting:
                    child.end()
                    children.remove(child)
                    if not waiting:
                        continue
                    children.append(child := _Child())
                child.begin(*waiting.popleft())
    finally:
        for child in children:
            child.end()


class _Child:
    def __init__(self) -> None:
        self.pipe, theirs = Pipe()
        self.position, self.done = 0, 0.0
        with theirs:
            # -P keeps a user's policies.py off the path. What a plug-in prints cannot spoil the
            # JSON, and in a session of its own the child is spared Ctrl-C.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "lbemu.studies.sweep.child", str(theirs.fileno())],
                stdin=subprocess.PIPE,
                stdout=_STANDARD_ERROR,
                pass_fds=[theirs.fileno()],
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONUNBUFFERED": "1"},
                start_new_session=True,
            )

    def begin(self, position: int, work: Work) -> None:
        self.position, self.done = position, 0.0
        with suppress(OSError):  # If it has died, `listen` says so.
            self.pipe.send(work)

    def listen(self) -> Answer | None:
        """None where the message only told of progress."""
        try:
            message: Answer | tuple[str, float] = self.pipe.recv()
        except (EOFError, OSError):
            status = self._process.wait()
            how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
            return Failure(f"its process died ({how})")
        if not isinstance(message, tuple):
            return message
        self.done = max(self.done, message[1])
        return None

    def end(self) -> None:
        self._process.kill()
        self._process.communicate()
        self.pipe.close()
