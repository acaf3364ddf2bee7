"""Evaluates points on a Dask cluster, whose workers need not share this machine's files."""

import logging
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from lbemu.engines.process_pool import SECONDS_BETWEEN_REPORTS, Completions, Failure, ProcessPool
from lbemu.engines.progress import Progress
from lbemu.errors import InputError
from lbemu.results.result import Result
from lbemu.scenario.overrides import overridden
from lbemu.studies.sweep.point_evaluation import (
    PointExecutor,
    PointRequest,
    RunKeys,
    evaluate,
    files_of,
)

CONNECT_SECONDS = 10
LARGEST_FILE = 2**30

_Value = Result | RunKeys | Failure


@contextmanager
def connected(address: str) -> Iterator[PointExecutor]:
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError("--scheduler needs Dask; pip install 'lbemu[dask]'") from None
    # Dask would log tracebacks for the errors that are reported here.
    for logger in ("distributed", "distributed.client"):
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


def _on_cluster(
    client: Any, requests: Sequence[PointRequest], progress: Progress
) -> Completions[Result | RunKeys]:
    files = {file for request in requests for file in files_of(request.scenario).values()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # The files are sent as tasks, because scattered data is lost when its worker dies.
        sent = {file: client.submit(bytes, _content(file), pure=False) for file in files}
    futures = {}
    for index, request in enumerate(requests):
        contents = {key: sent[file] for key, file in files_of(request.scenario).items()}
        futures[index] = client.submit(_on_worker, _OpaqueRequest(request), contents, pure=False)
    while futures:
        ended = len(requests) - len(futures)
        stage = f"{ended} of {len(requests)} done"
        if _has_no_workers(client):
            stage += ", waiting for a Dask worker"
        progress(stage, ended / len(requests))
        time.sleep(SECONDS_BETWEEN_REPORTS)
        for index in [one for one, future in futures.items() if future.done()]:
            yield index, _value_of(futures.pop(index))


def _has_no_workers(client: Any) -> bool:
    try:
        return bool(client.status == "running" and not client.nthreads())
    except (OSError, RuntimeError, AttributeError):
        return False  # The scheduler has gone, and the futures will report that.


class _OpaqueRequest:
    """Keeps Dask from reading a scenario's lists and names as parts of its graph."""

    def __init__(self, request: PointRequest) -> None:
        self.request = request


def _content(file: Path) -> bytes:
    if file.stat().st_size > LARGEST_FILE:
        raise InputError(
            f"{file}: --scheduler sends at most {LARGEST_FILE:,} bytes; compress the file"
        )
    return file.read_bytes()


def _value_of(future: Any) -> _Value:
    try:
        return future.result()  # type: ignore[no-any-return]
    except Exception as error:
        reason = getattr(error, "reason", None) or f"{type(error).__name__}: {error}"
        return Failure(f"Dask could not run it ({reason})")


def _on_worker(opaque: _OpaqueRequest, contents: dict[str, bytes]) -> _Value:
    """Uses a child process, so that a point that crashes cannot end the Dask worker."""
    request, originals = opaque.request, files_of(opaque.request.scenario)
    with tempfile.TemporaryDirectory(prefix="lbemu-") as folder:
        copies = {key: Path(folder, key, file.name) for key, file in originals.items()}
        for key, copy in copies.items():
            copy.parent.mkdir()
            copy.write_bytes(contents[key])
        names = {key: str(copy) for key, copy in copies.items()}
        scenario = overridden(request.scenario, {})
        if "policy.name" in names:
            class_name = scenario["policy"]["name"].rpartition(":")[2]
            scenario["policy"]["name"] = f"{names['policy.name']}:{class_name}"
        if "workload.trace.path" in names:
            scenario["workload"]["trace"]["path"] = names["workload.trace.path"]
        pool = ProcessPool(evaluate, cores=1)
        [(_, value)] = pool([replace(request, scenario=scenario)], _stop_if_cancelled)
    if isinstance(value, Failure):
        for key, name in names.items():
            value = Failure(value.reason.replace(name, str(originals[key])))
    return value


def _stop_if_cancelled(stage: str, done: float) -> None:
    """When its client has gone, Dask marks a running task as cancelled but does not stop it."""
    worker = import_module("distributed").get_worker()
    if worker.state.tasks[worker.get_current_task()].state == "cancelled":
        raise InterruptedError("the sweep was stopped")
