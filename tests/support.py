"""Small scenarios, and real lbemu processes."""

import json
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager

import pytest
from prometheus_client.parser import text_string_to_metric_families

from lbemu.scenario import from_mapping
from lbemu.scenario.overrides import overridden

LBEMU = [sys.executable, "-P", "-m", "lbemu"]

SMALL = {
    "servers": [{"count": 10, "discipline": "fifo"}],
    "workload": {"load": 0.7, "service": {"dist": "exponential", "mean": 1}},
    "run": {"warmup": 20, "duration": 200},
}


def scenario(changes=None, **tables):
    """Ten queues at load 0.7 under power-of-2, with whole tables or dotted keys replaced."""
    return from_mapping(overridden(SMALL | tables, changes or {}))


def settings(changes):
    return [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]


def command(*arguments, **options):
    return subprocess.run(
        [*LBEMU, *map(str, arguments)], capture_output=True, text=True, timeout=150, **options
    )


def result_of(*arguments, **options):
    done = command(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@contextmanager
def started(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*LBEMU, *map(str, arguments)], **pipes | options) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGKILL)


_PORTS_GIVEN = set()


def free_port():
    """Never the same twice, because the first may not be in use yet."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = listener.getsockname()[1]
        if port not in _PORTS_GIVEN:
            _PORTS_GIVEN.add(port)
            return port


def eventually(condition, seconds=40):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


def fetch(url, body=None, headers=None, method=None):
    """The status and the text; no status where nothing answers."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        request = urllib.request.Request(url, body, headers or {}, method=method)
        with opener.open(request, timeout=20) as response:
            return response.status, response.read().decode(errors="replace")
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode(errors="replace")
    except OSError:
        return None, ""


def samples(url):
    families = text_string_to_metric_families(fetch(f"{url}/metrics")[1])
    return [sample for family in families for sample in family.samples]


def total(url, name, **labels):
    chosen = [one for one in samples(url) if one.name == name]
    return sum(one.value for one in chosen if labels.items() <= one.labels.items())


def long(*values):
    """A case of a slow test that only `make test-long` runs."""
    return pytest.param(*values, marks=pytest.mark.long)
