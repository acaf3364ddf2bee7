"""Sends reports to dispatchers without being probed, as the policy's push rule says."""

from itertools import count
from random import Random

from lbemu.core.message_counts import MessageCounts
from lbemu.core.messages import Poll, PollAnswer, Port, Push
from lbemu.core.probes import Report
from lbemu.core.push_rules import OnChange, OnIdle, PushRule
from lbemu.core.timeline import Timeline
from lbemu.workers.disciplines import Server


class _PollRound:
    def __init__(self, server: Server, polled: list[int]) -> None:
        self.server = server
        self.listed: dict[int, int | None] = dict.fromkeys(polled)


class Pusher:
    def __init__(
        self,
        rule: PushRule,
        dispatchers: int,
        timeout: float,
        timeline: Timeline,
        random: Random,
        counts: MessageCounts,
    ) -> None:
        self._rule = rule
        self._dispatchers = dispatchers
        self._timeout = timeout
        self._timeline = timeline
        self._random = random
        self._counts = counts
        self._request_ids = count()
        self._poll_rounds: dict[int, _PollRound] = {}

    def connect(self, port: Port) -> None:
        self._send_push = port(Push)
        self._send_poll = port(Poll)

    def changed(self, server: Server, used_before: int) -> None:
        rule = self._rule
        if isinstance(rule, OnIdle):
            if server.used < used_before and server.tasks < rule.threshold:
                self._offer(server, min(rule.choices, self._dispatchers))
        elif (
            isinstance(rule, OnChange)
            or server.capacity - max(server.used, used_before) < rule.vacancy
        ):
            report = server.report(self._timeline.now)
            for dispatcher in range(self._dispatchers):
                self._push(dispatcher, report)

    def on_poll_answer(self, answer: PollAnswer) -> None:
        if poll_round := self._poll_rounds.get(answer.request_id):
            poll_round.listed[answer.dispatcher] = answer.listed
            if None not in poll_round.listed.values():
                self._decide(answer.request_id)

    def _offer(self, server: Server, choices: int) -> None:
        if choices == 1:
            self._push(
                int(self._random.random() * self._dispatchers), server.report(self._timeline.now)
            )
            return
        polled = self._random.sample(range(self._dispatchers), choices)
        request_id = next(self._request_ids)
        self._poll_rounds[request_id] = _PollRound(server, polled)
        self._counts.poll += choices
        for dispatcher in polled:
            self._send_poll(Poll(dispatcher, server.index, request_id))
        if request_id in self._poll_rounds:
            self._timeline.at(self._timeline.now + self._timeout, self._decide, request_id)

    def _decide(self, request_id: int) -> None:
        poll_round = self._poll_rounds.pop(request_id, None)
        if poll_round and poll_round.server.up:
            heard = {who: listed for who, listed in poll_round.listed.items() if listed is not None}
            chosen = min(heard, key=heard.__getitem__, default=next(iter(poll_round.listed)))
            self._push(chosen, poll_round.server.report(self._timeline.now))

    def _push(self, dispatcher: int, report: Report) -> None:
        self._counts.push += 1
        self._send_push(Push(dispatcher, report.server, report.fields()))
