"""After each fault nothing hangs, every task is accounted for, and the result is marked."""

import asyncio
import signal
import threading

import pytest

import lbemu
from tests.live import QUICK, Deployment, assert_accounted_for, quick
from tests.support import eventually, free_port, long

pytestmark = pytest.mark.slow
both_transports = pytest.mark.parametrize("transport", ["http", long("stream")])


@pytest.fixture(autouse=True, params=[long("once"), "with retries"])
def requests(request, monkeypatch):
    """Failures are not retried here, so that the tests can count them; timeouts are."""
    if request.param == "with retries":
        rules = {
            "attempt_timeout": "4s",
            "retries": 2,
            "retry_on": ["blocked", "timed_out"],
            "cancel": True,
        }
        monkeypatch.setitem(QUICK, "requests", rules)


def long_run(transport, seconds, **changes):
    keys = {"network.transport": transport, "run.duration": seconds, "servers.0.capacity": 9}
    return quick(keys | {"workload.service.mean": "200ms", "workload.rate": 100} | changes)


def partial(running, about):
    result = running.result(90)
    assert_accounted_for(result)
    assert result.partial
    assert result.verdict in ("inconclusive", "overloaded")
    assert any(about in warning for warning in result.warnings), result.warnings
    return result


def wait_until_missed(services):
    eventually(lambda: services.dispatcher.total("lbemu_unreachable_workers") == 1)


@both_transports
def test_a_killed_worker_fails_its_tasks_and_is_used_again_after_a_restart(transport):
    with Deployment(workers=2) as services:
        one = long_run(transport, 9, **{"policy.name": "jsq"})
        running = services.begin(one)
        services.worker.kill()
        wait_until_missed(services)
        services.worker.start()
        eventually(lambda: services.worker.total("lbemu_messages_total", kind="push") > 10)
        result = partial(running, f"{services.worker.url} was lost")
        assert result.counts.offered == lbemu.simulate(one).counts.offered
        assert 0 < result.counts.failed < result.counts.offered / 4
        assert result.counts.blocked == 0


@both_transports
def test_a_paused_worker_is_given_up_and_taken_back(transport):
    with Deployment(workers=2) as services:
        running = services.begin(long_run(transport, 9))
        services.worker.signal(signal.SIGSTOP)
        wait_until_missed(services)
        services.worker.signal(signal.SIGCONT)
        eventually(lambda: services.dispatcher.total("lbemu_unreachable_workers") == 0)
        replies = services.worker.total("lbemu_messages_total", kind="reply")
        assert partial(running, "was lost").counts.failed > 0
        assert services.worker.total("lbemu_messages_total", kind="reply") > replies + 50


class Cable:
    """Carries bytes to a port until it is cut; then they vanish, and no connection is closed."""

    def __init__(self, target):
        self.port, self._target, self.is_cut = free_port(), target, False
        self._loop = asyncio.new_event_loop()
        self._loop.run_until_complete(asyncio.start_server(self._join, "127.0.0.1", self.port))
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    async def _join(self, reader, writer):
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._target)
        both = self._carry(reader, far_writer), self._carry(far_reader, writer)
        await asyncio.gather(*both, return_exceptions=True)

    async def _carry(self, reader, writer):
        while data := await reader.read(65536):
            if not self.is_cut:
                writer.write(data)
        writer.close()


@both_transports
def test_a_cut_link_is_noticed_and_mended(transport):
    with Deployment(workers=2) as services:
        services.worker.wait_until_up()
        cable = Cable(services.worker.port)
        services.worker.url = f"http://127.0.0.1:{cable.port}"
        running = services.begin(long_run(transport, 10))
        cable.is_cut = True
        wait_until_missed(services)
        cable.is_cut = False
        replies = services.worker.total("lbemu_messages_total", kind="reply")
        assert partial(running, "was lost").counts.failed > 0
        assert services.worker.total("lbemu_messages_total", kind="reply") > replies + 50


@both_transports
def test_a_killed_dispatcher_leaves_its_work_to_the_other(transport):
    with Deployment(dispatchers=2) as services:
        one = long_run(transport, 6, **{"dispatchers.count": 2})
        running = services.begin(one)
        services.dispatcher.kill()
        result = partial(running, f"{services.dispatcher.url} was lost")
        assert result.counts.offered == lbemu.simulate(one).counts.offered
        assert result.counts.failed > 0
        assert result.series.failed[-10:].count(0) > 0


def test_losing_the_only_dispatcher_ends_the_run_and_frees_the_workers():
    with Deployment() as services:
        running = services.begin(long_run("http", 30))
        eventually(lambda: services.dispatcher.total("lbemu_tasks_total") > 100)
        services.dispatcher.kill()
        assert partial(running, "was lost").duration < 25
        services.dispatcher.start()
        assert not services.run(quick()).partial


@both_transports
@pytest.mark.parametrize("role", ["worker", long("dispatcher")])
def test_sigterm_drains_a_service_and_fails_no_task(transport, role):
    with Deployment(workers=2, dispatchers=2) as services:
        running = services.begin(long_run(transport, 5, **{"dispatchers.count": 2}))
        service = getattr(services, role)
        service.signal(signal.SIGTERM)
        assert service.process.wait(30) == 0
        assert partial(running, "was shut down").counts.failed == 0


def test_a_run_too_fast_for_http_names_the_stream():
    changes = {"workload.rate": 20_000, "workload.service.mean": "5ms", "servers.0.count": 200}
    result = lbemu.run(quick(changes), ladder=False)
    assert result.verdict == "overloaded"
    assert 'network.transport = "stream"' in result.warnings[0]
