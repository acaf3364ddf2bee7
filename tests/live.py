"""Long-lived services for the tests that drive them."""

import os
import signal
import subprocess
import threading
from concurrent.futures import Future

import lbemu
from tests.support import LBEMU, eventually, fetch, free_port, scenario, total

QUICK = {
    "servers": [{"count": 12, "discipline": "slots", "capacity": 2}],
    "workload": {"rate": 150, "service": {"dist": "exponential", "mean": "100ms"}},
    "run": {"warmup": 0, "duration": 1},
}


def quick(changes=None, **tables):
    """A second of light traffic, which a busy machine can still carry."""
    return scenario(changes, **QUICK | tables)


class Service:
    def __init__(self, role, *arguments, **environment):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self._command = [*LBEMU, role, "--port", str(self.port), *map(str, arguments)]
        self._environment = os.environ | environment
        self.start()

    def start(self):
        self.process = subprocess.Popen(self._command, env=self._environment)

    def wait_until_up(self):
        eventually(lambda: fetch(f"{self.url}/healthz")[0] == 200)

    def signal(self, number):
        self.process.send_signal(number)

    def kill(self):
        self.signal(signal.SIGKILL)
        self.process.wait()

    def total(self, name, **labels):
        return total(self.url, name, **labels)


class Deployment:
    def __init__(self, workers=1, dispatchers=1, **environment):
        self.workers = [Service("worker", **environment) for _ in range(workers)]
        self.dispatchers = [Service("dispatcher", **environment) for _ in range(dispatchers)]
        self.worker, self.dispatcher = self.workers[0], self.dispatchers[0]

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for service in (*self.workers, *self.dispatchers):
            service.kill()

    def run(self, one, **options):
        urls = [[service.url for service in role] for role in (self.workers, self.dispatchers)]
        return lbemu.run(one, workers=urls[0], dispatchers=urls[1], **{"ladder": False} | options)

    def begin(self, one, **options):
        """Start a run, and return its future once tasks are completing."""
        future = Future()

        def drive():
            try:
                future.set_result(self.run(one, **options))
            except BaseException as error:
                future.set_exception(error)

        threading.Thread(target=drive, daemon=True).start()
        eventually(lambda: future.done() or self.is_busy())
        return future

    def is_busy(self):
        dispatcher = self.dispatcher
        return dispatcher.total("lbemu_running") and dispatcher.total("lbemu_messages_total") > 30


def assert_accounted_for(result):
    counts = result.counts
    assert counts.offered == counts.completed + counts.blocked + counts.failed + counts.timed_out
    assert counts.completed > 0
