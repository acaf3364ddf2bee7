"""Turns messages from the network into a host's probes and attempts, and its answers back."""

from collections.abc import Callable
from typing import Any, Final, final

from lbemu.core.jobs import Attempt
from lbemu.core.messages import Cancel, ClaimAnswer, Message, PollAnswer
from lbemu.core.outcomes import COMPLETED
from lbemu.core.probes import Probe
from lbemu.net.frames import ATTEMPT, PROBE, Accepted, Frame, Outbox
from lbemu.net.lateness import Lateness
from lbemu.net.protocol import ToHost, WorkerSetup
from lbemu.workers.host import Host

MAX_ATTEMPTS_HELD: Final = 10_000_000


@final
class HostExchange:
    def __init__(
        self, setup: WorkerSetup, host: Host, outboxes: list[Outbox], lateness: Lateness
    ) -> None:
        """There is an outbox for each dispatcher process, and the list's owner may replace them."""
        self._host, self._outboxes, self._lateness = host, outboxes, lateness
        self._hosts = len(setup.hosts)
        servers = range(setup.index, sum(kind.count for kind in setup.config.kinds), self._hosts)
        self.accepted = Accepted((PROBE, ATTEMPT), ToHost, servers, range(setup.config.dispatchers))
        self.to_proxy: Callable[[Attempt], object] | None = None
        """Behind a real proxy, this gets the responses, in place of the dispatchers."""
        self.held = 0
        self._received = [0] * len(servers)
        host.connect(self._port)

    def receive(self, frame: Frame) -> None:
        """This, `admit` and `on_message` must be called through `PacedClock.handle`."""
        while frame.next():
            if frame.kind == PROBE:
                self._host.on_probe(Probe(frame.dispatcher, frame.server, frame.request_id, 0))
            elif frame.kind == ATTEMPT:
                self.admit(frame.attempt())
            else:
                self.on_message(frame.other())

    def admit(self, attempt: Attempt) -> None:
        self.held += 1
        self._received[int(attempt.server) // self._hosts] += 1
        if self.held > MAX_ATTEMPTS_HELD:
            self._send_back(attempt)
        else:
            self._host.on_attempt(attempt)

    def on_message(self, message: Message) -> None:
        if isinstance(message, Cancel):
            self._host.on_cancel(message)
        elif isinstance(message, ClaimAnswer):
            self._host.on_claim_answer(message)
        elif isinstance(message, PollAnswer):
            self._host.on_poll_answer(message)

    def send(self, message: Message) -> None:
        self._outbox_of(message.dispatcher).add_other(message)

    def take_received(self) -> list[int]:
        """The attempts that each of this worker's servers has received since the last call."""
        received, self._received = self._received, [0] * len(self._received)
        return received

    def _port(self, kind: type, /) -> Callable[[Any], object]:
        if kind is Attempt:
            return self._send_back
        return self._reply if kind is Probe else self.send

    def _reply(self, probe: Probe) -> None:
        self._outbox_of(probe.dispatcher).add_reply(probe, probe.origin)

    def _send_back(self, attempt: Attempt) -> None:
        self.held -= 1
        if attempt.outcome == COMPLETED:
            self._lateness.note(attempt.ended)
        if self.to_proxy is None:
            self._outbox_of(attempt.dispatcher).add_response(attempt)
        else:
            self.to_proxy(attempt)

    def _outbox_of(self, dispatcher: int) -> Outbox:
        return self._outboxes[dispatcher % len(self._outboxes)]
