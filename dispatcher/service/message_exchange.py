"""Turns a router's probes and attempts into network messages, and matches the answers to them."""

from collections.abc import Callable
from typing import Any, final

from lbemu.core.jobs import Attempt
from lbemu.core.messages import Message
from lbemu.core.outcomes import FAILED
from lbemu.core.probes import Probe
from lbemu.core.timeline import Timeline
from lbemu.dispatcher.service.sent_attempts import SentAttempts
from lbemu.dispatcher.task_log import TaskLog
from lbemu.net.frames import OTHER, RESPONSE, Accepted, Frame, Outbox, failure_of


@final
class RouterExchange:
    """Whichever code removes an attempt from those that were sent ends it, so it ends once."""

    def __init__(
        self,
        workers: int,
        accepted: Accepted,
        attempts: SentAttempts,
        timeline: Timeline,
        log: TaskLog,
    ) -> None:
        self.accepted = accepted
        self._to_lost_workers: Outbox = Outbox(self._fail_unsendable)
        self._outboxes = [self._to_lost_workers] * workers
        self._attempts = attempts
        self._probes: dict[int, Probe] = {}
        self._timeline, self._log = timeline, log
        self.inward: dict[type, Callable[[Any], object]] = {}

    def attach(self, index: int, outbox: Outbox | None) -> None:
        """While a worker has no outbox, the requests for it fail."""
        self._outboxes[index] = outbox or self._to_lost_workers

    def port(self, kind: type, /) -> Callable[[Any], object]:
        if kind is Attempt:
            return self._send_attempt
        return self._send_probe if kind is Probe else self._send_other

    def deliver(self, frame: Frame) -> None:
        on_reply, on_response = self.inward[Probe], self.inward[Attempt]
        while frame.next():
            if frame.kind == RESPONSE:
                attempt = self._attempts.pop(frame.request_id)
                if attempt is not None:
                    frame.copy_response_to(attempt)
                    on_response(attempt)
            elif frame.kind == OTHER:
                message = frame.other()
                self.inward[type(message)](message)
            else:
                probe = self._probes.pop(frame.request_id, None)
                if probe is not None:
                    probe.report = frame.report()
                    on_reply(probe)

    def fail_later(self, message: bytes) -> None:
        """For a message that cannot be sent. A timer fails it, so the router is not re-entered."""
        failure = Frame(failure_of(message), self.accepted)
        self._timeline.at(self._timeline.now, self.deliver, failure)

    def fail_attempts_of(self, index: int) -> int:
        """Returns how many the worker held. Its probes are left to time out."""
        self._probes = {
            request_id: probe
            for request_id, probe in self._probes.items()
            if self._worker_of(probe.server) != index
        }
        lost = [one for one in self._attempts.all() if self._worker_of(one.server) == index]
        for attempt in lost:
            self._attempts.pop(attempt.request_id)
            attempt.outcome = FAILED
            self.inward[Attempt](attempt)
        return len(lost)

    def _send_attempt(self, attempt: Attempt) -> None:
        attempt.request_id = attempt.request_id or self._log.new_request_id()
        self._attempts.add(attempt)
        self._outboxes[self._worker_of(attempt.server)].add_attempt(attempt)

    def _send_probe(self, probe: Probe) -> None:
        request_id = self._log.new_request_id()
        self._probes[request_id] = probe
        self._outboxes[self._worker_of(probe.server)].add_probe(probe, request_id)

    def _send_other(self, message: Message) -> None:
        self._outboxes[self._worker_of(message.server)].add_other(message)

    def _fail_unsendable(self) -> None:
        for message in self._to_lost_workers.take():
            self.fail_later(message)

    def _worker_of(self, server: int) -> int:
        return server % len(self._outboxes)
