"""Follows a task through all its attempts: timeouts, retries, hedges, copies and cancels.

The router places and sends each attempt. This decides which attempts there are, and which one
settles the task, in the same way for every policy.
"""

from random import Random
from typing import TYPE_CHECKING, final

from lbemu.core.deadlines import Deadlines
from lbemu.core.jobs import Attempt, Job, Task
from lbemu.core.messages import Cancel, Claim, ClaimAnswer, Port
from lbemu.core.outcomes import COMPLETED, TIMED_OUT
from lbemu.core.request_rules import RequestRules
from lbemu.core.timeline import Timeline
from lbemu.dispatcher.retries import RetryPolicy
from lbemu.dispatcher.service_samples import ServiceSamples
from lbemu.dispatcher.task_log import TaskLog

if TYPE_CHECKING:
    from lbemu.dispatcher.router import Router

_HOLD_TIMEOUTS_KEPT = 16


@final
class TaskManager:
    def __init__(
        self,
        router: "Router",
        rules: RequestRules,
        timeline: Timeline,
        log: TaskLog,
        samples: ServiceSamples | None,
        random: Random,
    ) -> None:
        self._router, self._timeline, self._log = router, timeline, log
        self._cancels, self._hedges_at_once = rules.cancel, rules.hedge_after == 0
        self._max_hedges = 0 if rules.hedge_after is None else rules.hedges
        self._retries_elsewhere = rules.retry_elsewhere
        self._samples = samples
        self.retries = RetryPolicy(rules, random)
        self.active = 0
        self._task_timeouts: Deadlines = Deadlines(timeline, rules.timeout, self._time_out)
        self._attempt_timeouts: Deadlines = Deadlines(
            timeline, rules.attempt_timeout, self._time_out_attempt
        )
        self._hedge_delays: Deadlines = Deadlines(timeline, rules.hedge_after, self._hedge)
        self._holds: dict[float, Deadlines] = {}
        self._reservations: dict[int, Attempt] = {}

    def connect(self, port: Port) -> None:
        self._send_cancel = port(Cancel)
        self._send_claim_answer = port(ClaimAnswer)

    def submit(self, job: Job) -> None:
        hedges: list[tuple[Task, Attempt]] = []
        for attempt in job.tasks:
            task = self._task_of(attempt)
            task.timeout = self._task_timeouts.add(task)
            # These are made first, so that a refusal of the first attempt does not settle the task.
            while self._hedges_at_once and task.hedges < self._max_hedges:
                hedges.append((task, self._new_hedge(task)))
        self._router.route(job)
        for task, hedge in hedges:
            if not hedge.abandoned:
                self._router.offer_elsewhere(job.placing(hedge, task.servers))

    # What a policy can ask for, in place of one server.

    def duplicate(self, attempt: Attempt, count: int) -> list[Attempt]:
        task = self._task_of(attempt)
        return [attempt, *(self._new_attempt(task) for _ in range(count - 1))]

    def reserve(self, attempt: Attempt, count: int) -> list[Attempt]:
        """However many reservations there are, they count as one attempt."""
        task = self._task_of(attempt)
        attempt.reservation = self._log.new_request_id()
        others = [
            Attempt(task.job, task.size, attempt.service, attempt.dispatcher)
            for _ in range(count - 1)
        ]
        for other in others:
            other.task, other.reservation = task, attempt.reservation
        task.wanted += others
        return [attempt, *others]

    def hold(self, attempt: Attempt, timeout: float) -> None:
        self._task_of(attempt)
        if timeout not in self._holds:
            if len(self._holds) > _HOLD_TIMEOUTS_KEPT:
                self._holds.clear()  # Pending deadlines still expire, because they have a timer.
            self._holds[timeout] = Deadlines(self._timeline, timeout, self._time_out_attempt)
        attempt.is_held, attempt.timeout = True, self._holds[timeout].add(attempt)

    def end_hold(self, attempt: Attempt) -> bool:
        """False if the attempt was not held."""
        if not attempt.is_held:
            return False
        attempt.is_held = False
        attempt.timeout.cancel()
        return True

    # What the router and the servers report.

    def on_sent(self, task: Task, attempt: Attempt) -> None:
        attempt.request_id = self._log.new_request_id()
        attempt.cancellable = self._cancels or attempt.reservation > 0
        self._log.attempts_out += 1
        task.server = attempt.server
        task.servers.append(attempt.server)
        attempt.timeout = self._attempt_timeouts.add(attempt)
        if attempt.reservation:
            self._reservations[attempt.request_id] = attempt
        if task.hedges < self._max_hedges and not task.next_hedge.is_pending():
            task.next_hedge = self._hedge_delays.add(task)

    def on_response(self, task: Task, attempt: Attempt) -> None:
        self._log.attempts_out -= 1
        if not attempt.abandoned:
            self._router.stop_waiting_for(attempt)
            self.on_ended(task, attempt)
        elif not attempt.reservation:
            self._log.record_unused(attempt, is_error=attempt.timed_out)

    def on_ended(self, task: Task, attempt: Attempt) -> None:
        """A wanted attempt has its outcome, from its server or because it could not be placed."""
        self._forget(task, attempt)
        if attempt.outcome == COMPLETED or not self._continues(task, attempt.outcome):
            self._settle(task, attempt)
        elif attempt.server >= 0 and not attempt.reservation:
            task.unused += 1
            self._log.record_unused(attempt, is_error=True)

    def on_claim(self, claim: Claim) -> None:
        attempt = self._reservations.pop(claim.request_id, None)
        if attempt is not None and (task := attempt.task) is not None:
            number, attempt.reservation = attempt.reservation, 0
            self._log.counts.task += 1
            self._abandon(task, [one for one in task.wanted if one.reservation == number])
        self._log.counts.claim += 1
        self._send_claim_answer(
            ClaimAnswer(claim.dispatcher, claim.server, claim.request_id, attempt is not None)
        )

    # Timers.

    def _time_out(self, task: Task) -> None:
        for attempt in task.wanted:
            attempt.timed_out = True
        self._settle(task, self._timed_out(task))

    def _time_out_attempt(self, attempt: Attempt) -> None:
        task = self._task_of(attempt)
        attempt.timed_out = True
        self._abandon(task, [attempt])
        if not self._continues(task, TIMED_OUT):
            self._settle(task, self._timed_out(task))

    def _hedge(self, task: Task) -> None:
        self._router.offer_elsewhere(task.job.placing(self._new_hedge(task), task.servers))

    def _retry(self, task: Task) -> None:
        if task.is_settled:
            return
        router, attempt = self._router, self._new_attempt(task)
        if self._retries_elsewhere and router.queue.is_empty and router.has_others(task.servers):
            router.offer_elsewhere(task.job.placing(attempt, task.servers))
        else:
            task.servers = []
            router.route(task.job.placing(attempt))

    # The task's state.

    def _task_of(self, attempt: Attempt) -> Task:
        if attempt.task is None:
            attempt.task = Task(attempt)
            self.active += 1
            if self._samples is not None:
                self._samples.add(attempt.job.job_class, attempt.service)
        return attempt.task

    def _new_attempt(self, task: Task) -> Attempt:
        service = task.service if self._samples is None else self._samples.draw(task.job.job_class)
        attempt = Attempt(task.job, task.size, service, self._router.number)
        attempt.task = task
        task.attempts += 1
        task.wanted.append(attempt)
        return attempt

    def _new_hedge(self, task: Task) -> Attempt:
        task.hedges += 1
        hedge = self._new_attempt(task)
        hedge.is_hedge = True
        return hedge

    def _timed_out(self, task: Task) -> Attempt:
        """What to record for a task that no response settled."""
        attempt = Attempt(task.job, task.size, task.service, server=task.server)
        attempt.outcome = TIMED_OUT
        return attempt

    def _continues(self, task: Task, outcome: int) -> bool:
        """After an attempt has failed: whether another is still out, or a retry will follow."""
        if task.wanted:
            return True
        task.next_hedge.cancel()
        self.retries.end(task)
        if not self.retries.allows(task, outcome, self.active):
            return False
        self._timeline.at(self._timeline.now + self.retries.begin(task), self._retry, task)
        return True

    def _settle(self, task: Task, attempt: Attempt) -> None:
        task.is_settled, task.outcome, task.server = True, attempt.outcome, attempt.server
        self.active -= 1
        self.retries.end(task)
        task.timeout.cancel()
        task.next_hedge.cancel()
        if task.wanted:
            self._abandon(task, list(task.wanted))
        self._log.settle(attempt, task.attempts, task.unused)

    def _abandon(self, task: Task, attempts: list[Attempt]) -> None:
        """Stop waiting for these attempts. Their servers go on with them unless they are told."""
        for attempt in attempts:
            attempt.abandoned = True
            self._forget(task, attempt)
            if attempt.server < 0:
                self._router.queue.remove(attempt)
                self.end_hold(attempt)
        # Only now is the policy told, because it may answer by releasing a held attempt.
        for attempt in attempts:
            if attempt.server < 0:
                continue
            if not attempt.reservation:
                task.unused += 1
            attempt.ended = attempt.ended or self._timeline.now
            self._router.stop_waiting_for(attempt)
        for attempt in attempts:
            if attempt.reservation or (self._cancels and attempt.server >= 0):
                self._log.counts.cancel += 1
                self._send_cancel(Cancel(attempt.dispatcher, attempt.server, attempt.request_id))

    def _forget(self, task: Task, attempt: Attempt) -> None:
        if task.wanted[-1] is attempt:
            task.wanted.pop()
        else:
            task.wanted.remove(attempt)
        attempt.timeout.cancel()
        if attempt.reservation:
            self._reservations.pop(attempt.request_id, None)
