"""Work done on a Dask cluster, whose workers need share no folder with this machine."""

import logging
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from msgspec import structs

from lbemu.engines.progress import Progress
from lbemu.errors import InputError
from lbemu.results.result import Result
from lbemu.scenario.overrides import overridden
from lbemu.studies.sweep.point_evaluation import Answer, Answers, Failure, Runner, Work, files_of
from lbemu.studies.sweep.pool import in_processes

CONNECT_SECONDS = 10
LARGEST_FILE = 2**30
_SECONDS_BETWEEN_LOOKS = 0.2


@contextmanager
def connected(address: str) -> Iterator[Runner]:
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError("--scheduler needs Dask; pip install 'lbemu[dask]'") from None
    for logger in (
        "distributed",
        "distributed.client",
    ):  # They log tracebacks of what is told here.
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address}: {error}; give the address that `dask scheduler` prints"
        ) from None
    try:
        yield partial(_on_cluster, client)
    finally:
        client.close()


def _on_cluster(client: Any, pieces: Sequence[Work], progress: Progress) -> Answers:
    files = {file for work in pieces for file in files_of(work.scenario).values()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # As tasks, the files stay with the scheduler; scattered data would die with its worker.
        sent = {file: client.submit(bytes, _content(file), pure=False) for file in files}
    futures = {}
    for position, work in enumerate(pieces):
        contents = {key: sent[file] for key, file in files_of(work.scenario).items()}
        futures[position] = client.submit(_on_worker, _Sealed(work), contents, pure=False)
    while futures:
        ended = len(pieces) - len(futures)
        stage = f"{ended} of {len(pieces)} done"
        if _has_no_workers(client):
            stage += ", waiting for a Dask worker"
        progress(stage, ended / len(pieces))
        time.sleep(_SECONDS_BETWEEN_LOOKS)
        for position in [one for one, future in futures.items() if future.done()]:
            yield position, _answer_of(futures.pop(position))


def _has_no_workers(client: Any) -> bool:
    try:
        return bool(client.status == "running" and not client.nthreads())
    except (OSError, RuntimeError, AttributeError):
        return False  # The scheduler has gone, which the futures will tell.


class _Sealed:
    """Keeps Dask from reading a scenario's lists and names as parts of its graph."""

    def __init__(self, work: Work) -> None:
        self.work = work


def _content(file: Path) -> bytes:
    if file.stat().st_size > LARGEST_FILE:
        raise InputError(f"{file}: --scheduler sends up to {LARGEST_FILE:,} bytes; gzip or cut it")
    return file.read_bytes()


def _answer_of(future: Any) -> Answer:
    try:
        answer: Answer = future.result()
    except Exception as error:
        reason = getattr(error, "reason", None) or f"{type(error).__name__}: {error}"
        return Failure(f"Dask lost it ({reason})")
    return answer


def _on_worker(sealed: _Sealed, contents: dict[str, bytes]) -> Answer:
    """In a child process, so that a point which dies takes no worker and no other point along."""
    work, originals = sealed.work, files_of(sealed.work.scenario)
    with tempfile.TemporaryDirectory(prefix="lbemu-") as folder:
        copies = {key: Path(folder, key, file.name) for key, file in originals.items()}
        for key, copy in copies.items():
            copy.parent.mkdir()
            copy.write_bytes(contents[key])
        names = {key: str(copy) for key, copy in copies.items()}
        scenario = overridden(work.scenario, {})
        if "policy.name" in names:
            class_name = scenario["policy"]["name"].rpartition(":")[2]
            scenario["policy"]["name"] = f"{names['policy.name']}:{class_name}"
        if "workload.trace.path" in names:
            scenario["workload"]["trace"]["path"] = names["workload.trace.path"]
        with closing(in_processes([replace(work, scenario=scenario)], _stop_if_unwanted, 1)) as run:
            _, answer = next(run)
    if isinstance(answer, Failure):
        for key, name in names.items():
            answer = Failure(answer.reason.replace(name, str(originals[key])))
    return structs.replace(answer, scenario=work.scenario) if isinstance(answer, Result) else answer


def _stop_if_unwanted(stage: str, done: float) -> None:
    """Dask only marks a running task when its client has gone."""
    worker = import_module("distributed").get_worker()
    if worker.state.tasks[worker.get_current_task()].state == "cancelled":
        raise InterruptedError("the sweep was stopped")
