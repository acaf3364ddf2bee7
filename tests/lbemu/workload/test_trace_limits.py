"""Files far past a limit are refused by a process that could not have held them."""

import gzip
import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")

READ_UNDER_A_CAP = """
import resource, sys
from pathlib import Path
from lbemu.errors import InputError
from lbemu.workload.traces.scenario_generator import generate_scenario

in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (in_use + 300_000_000,) * 2)
try:
    print(generate_scenario(Path(sys.argv[1]), {}).statistics.tasks, "tasks")
except InputError as error:
    print(error)
"""


def packed_gigabyte(start, piece):
    return gzip.compress(start) + gzip.compress(piece * (10**6 // len(piece))) * 1000


CASES = {
    "bomb.csv.gz": (
        lambda: packed_gigabyte(b"start,duration\n", b"1,2" + b" " * 96 + b"\n"),
        "unpacks",
    ),
    "line.csv": (lambda: b"start,duration\n" + b"1," * 10**7, "line 2 is longer"),
    "wide.csv": (lambda: b"ab," * 10**6 + b"\n" + b"12," * 10**6, "columns"),
    "deep.jsonl": (lambda: b'{"a":' * 500_000, "nested"),
    "job.tr": (lambda: b"0 1000000 1" + b" 1" * 10**6, "over the limit"),
    "job.swf": (lambda: b"1 0 -1 5 1000000000000", "over the limit"),
    "tasks.swf": (lambda: b"1 0 -1 5 100000\n" * 50_000, "5000000000 tasks"),
}


@pytest.mark.parametrize("name", CASES)
def test_past_a_limit(tmp_path, name):
    content, message = CASES[name]
    (tmp_path / name).write_bytes(content())
    done = subprocess.run(
        [sys.executable, "-c", READ_UNDER_A_CAP, tmp_path / name],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stderr == ""
    assert message in done.stdout
