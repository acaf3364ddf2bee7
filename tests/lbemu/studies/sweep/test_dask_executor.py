"""Against a real scheduler and two workers, on loopback."""

import json
import subprocess
import sys
from contextlib import ExitStack

import psutil
import pytest

from lbemu.errors import InputError
from lbemu.studies.sweep import dask_executor
from tests.fixtures import TRACE_SCENARIO, plugin, trace
from tests.support import eventually, free_port, started

pytestmark = pytest.mark.slow


@pytest.fixture
def dask(folder):
    """The scheduler's address, its process, and the workers' processes by id."""
    pytest.importorskip("distributed")
    elsewhere, port = folder / "elsewhere", free_port()
    elsewhere.mkdir()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def start(role, *options):
            quiet = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
            words = [sys.executable, "-P", "-m", f"distributed.cli.dask_{role}", *options, *quiet]
            process = subprocess.Popen(words, cwd=elsewhere, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        scheduler = start("scheduler", f"--port={port}")
        workers = [start("worker", address, "--nthreads=1", "--no-nanny") for _ in range(2)]
        yield address, scheduler, {one.pid: one for one in workers}


def holding(folder):
    """A plug-in that names its process and that one's parent, and waits while `hold` exists."""
    (folder / "hold").touch()
    (folder / "mine.py").write_text(
        plugin(
            f"here = pathlib.Path({str(folder)!r})\n"
            "        (here / f'in-{os.getppid()}-{os.getpid()}').touch()\n"
            "        while (here / 'hold').exists(): time.sleep(0.05)"
        )
    )
    return lambda: [[int(n) for n in one.name.split("-")[1:]] for one in folder.glob("in-*")]


def test_files_reach_the_workers_and_losing_one_changes_no_result(dask, folder, sweep, performed):
    address, _, workers = dask
    (folder / "s.toml").write_text(TRACE_SCENARIO)
    (folder / "jobs.csv").write_text(trace(2))
    (folder / "broken.py").write_text(plugin("1 / 0"))
    under_way = holding(folder)
    words = ("s.toml", "--vary", "policy=mine.py,broken.py", "--vary", "seed=1,2,3")
    with started("sweep", *words, "--json", "--scheduler", address) as client:
        eventually(lambda: len(under_way()) == 2)
        assert {parent for parent, _ in under_way()} == set(workers)
        for name in ("mine.py", "broken.py", "jobs.csv"):
            (folder / name).rename(folder / f"{name}.away")
        next(iter(workers.values())).kill()
        (folder / "hold").unlink()
        output, errors = client.communicate(timeout=90)
    assert len(under_way()) == 4
    for name in ("mine.py", "broken.py", "jobs.csv"):
        (folder / f"{name}.away").rename(folder / name)
    remote = json.loads(output)
    assert [one["partial"] for one in remote] == [False] * 3 + [True] * 3, errors
    assert remote == sweep(*words, status=1)


@pytest.mark.long
def test_a_stopped_sweep_frees_the_workers_and_a_lost_scheduler_ends_one(dask, folder):
    address, scheduler, _ = dask
    under_way = holding(folder)
    words = ("sweep", "s.toml", "--vary", "policy=mine.py", "--json", "--scheduler", address)
    with started(*words) as client:
        ((_, point),) = eventually(under_way)
        client.terminate()
        assert client.wait(40) == 130
    eventually(lambda: not psutil.pid_exists(point))
    with started(*words) as client:
        eventually(lambda: len(under_way()) == 2)
        scheduler.kill()
        output, errors = client.communicate(timeout=90)
    assert client.returncode == 1
    assert "Traceback" not in errors
    assert "Dask could not run it" in json.loads(output)[0]["warnings"][0]


def test_a_scheduler_that_is_not_there_is_bad_input(sweep, folder, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(dask_executor, "CONNECT_SECONDS", 0.5)
    for address in (f"127.0.0.1:{free_port()}", "nonsense://127.0.0.1:1"):
        with pytest.raises(InputError, match="give the address"):
            sweep("s.toml", "--vary", "seed=1,2", "--scheduler", address, "--out", "out")
    assert not (folder / "out").exists()
