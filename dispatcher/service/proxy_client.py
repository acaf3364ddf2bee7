"""Sends each task through a real proxy, in place of a router.

The proxy decides which attempts there are, and its answer settles the task. The servers report
each attempt directly, which shows the ones whose responses the proxy did not pass on.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from http import HTTPStatus

import msgspec

from lbemu.core.jobs import Attempt, Job
from lbemu.core.messages import Message
from lbemu.core.outcomes import BLOCKED, COMPLETED, FAILED, TIMED_OUT
from lbemu.dispatcher.service.protocol import DispatcherSetup
from lbemu.dispatcher.service_samples import samples_for
from lbemu.dispatcher.task_log import TaskLog
from lbemu.net.http_client import HttpClient
from lbemu.net.protocol import AttemptEnded, AttemptStarted, ProxiedTask, TaskSettled, encode
from lbemu.net.run_state import ServiceRun
from lbemu.net.sockets import sockets_available
from lbemu.policies.real_proxy import KEY_HEADER, QUEUE_FULL_STATUS

_RESPONSE = msgspec.msgpack.Decoder(AttemptEnded)
_OUTCOME_OF_OWN_ANSWER = {HTTPStatus.GATEWAY_TIMEOUT.value: TIMED_OUT, QUEUE_FULL_STATUS: BLOCKED}


@dataclass
class _Task:
    record: Attempt
    """Filled in, when the task ends, from the attempt that settled it."""
    started: int = 0
    ended: dict[int, AttemptEnded] = field(default_factory=dict)
    awaited: set[int] | None = None
    """Once the task is settled, the numbers of its unused attempts that have yet to end."""


class ProxyClient:
    def __init__(
        self,
        run: ServiceRun,
        setup: DispatcherSetup,
        numbers: Sequence[int],
        log: TaskLog,
        tell_servers: Callable[[TaskSettled], object],
    ) -> None:
        self._run, self._config, self._log = run, setup.config, log
        self._tell_servers = tell_servers
        self._clients: dict[int, HttpClient[ProxiedTask]] = {
            number: HttpClient(
                run.messages_url(setup.proxies[number]), run.token, encode, self._on_answer
            )
            for number in numbers
        }
        self._samples = samples_for(setup.config, numbers[0])
        self._tasks: dict[int, _Task] = {}
        self._sockets_left = sockets_available()
        self.out_of_sockets = False
        self.connection_errors = 0
        """Tasks that failed between here and a server, and not because the server said so."""

    def submit(self, job: Job) -> None:
        attempts, job.tasks = job.tasks, ()
        header = "" if job.key is None else f"{KEY_HEADER}: {job.key}"
        for first in attempts:
            first.sent = self._run.timeline.now
            if not self._sockets_left:
                self.out_of_sockets, first.server = True, -1
                self._log.settle(first)
                continue
            self._sockets_left -= 1
            request_id = self._log.new_request_id()
            self._tasks[request_id] = _Task(first)
            request = ProxiedTask(
                first.dispatcher, 0, request_id, first.size, self._services(first)
            )
            self._clients[first.dispatcher].post(request, header)

    def on_report(self, report: Message) -> None:
        if not isinstance(report, AttemptStarted | AttemptEnded):
            return  # The driver tells the proxies which servers are up.
        task = self._tasks.get(report.request_id)
        if isinstance(report, AttemptStarted):
            self._log.counts.task += 1
            if task and task.awaited is None:
                task.started, task.record.server = report.number + 1, report.server
        elif task:
            task.ended[report.number] = report
            self._record_unused(report.request_id, task)

    def on_worker_lost(self) -> None:
        """The attempts that it held will never be reported, so they count as having failed."""
        for request_id, task in list(self._tasks.items()):
            now, record = self._run.timeline.now, task.record
            for number in range(task.started):
                lost = AttemptEnded(0, record.server, request_id, number, FAILED, now, now, 0.0)
                task.ended.setdefault(number, lost)
            self._record_unused(request_id, task)

    async def close(self) -> None:
        for client in self._clients.values():
            await client.close()

    def _services(self, first: Attempt) -> list[float]:
        """The service time of each attempt that the proxy may make. The last one repeats."""
        samples, job_class = self._samples, first.job.job_class
        if samples is None:
            return [first.service]
        samples.add(job_class, first.service)
        later = range(self._config.requests.most_attempts - 1)
        return [first.service, *(samples.draw(job_class) for _ in later)]

    def _on_answer(self, request: ProxiedTask, status: int, body: bytes) -> None:
        self._sockets_left += 1
        response = None
        with suppress(msgspec.DecodeError):
            response = _RESPONSE.decode(body)
        self._run.clock.handle(lambda _: self._settle(request, status, response), None)

    def _settle(self, request: ProxiedTask, status: int, response: AttemptEnded | None) -> None:
        task = self._tasks[request.request_id]
        record = task.record
        if response is None:
            record.outcome = _OUTCOME_OF_OWN_ANSWER.get(status, FAILED)
            self.connection_errors += record.outcome == FAILED
            task.awaited = set(range(task.started))
            if record.outcome != TIMED_OUT:
                record.server = -1
        else:
            _copy(response, record)
            task.started = max(task.started, response.number + 1)
            task.awaited = set(range(task.started)) - {response.number}
            if response.number or self._config.queue:
                # Only the proxy knows when it sent this, so assume that both ways took as long.
                record.sent = response.received - (self._run.timeline.now - response.ended)
        self._log.attempts_out += len(task.awaited)
        self._log.settle(record, max(1, task.started), len(task.awaited))
        self._tell_servers(TaskSettled(request.dispatcher, 0, request.request_id))
        self._record_unused(request.request_id, task)

    def _record_unused(self, request_id: int, task: _Task) -> None:
        if task.awaited is None:
            return
        for number in task.awaited & task.ended.keys():
            ended = task.ended[number]
            unused = Attempt(task.record.job, task.record.size, 0.0)
            _copy(ended, unused)
            was_turned_away = ended.outcome != COMPLETED and ended.ended == ended.received
            lost_to_a_hedge = self._config.requests.is_hedging and task.record.outcome == COMPLETED
            self._log.record_unused(unused, is_error=was_turned_away or not lost_to_a_hedge)
            self._log.attempts_out -= 1
            task.awaited.remove(number)
        if not task.awaited:
            del self._tasks[request_id]


def _copy(ended: AttemptEnded, attempt: Attempt) -> None:
    attempt.server, attempt.outcome = ended.server, ended.outcome
    attempt.received, attempt.ended, attempt.busy = ended.received, ended.ended, ended.busy
    attempt.service = ended.service
