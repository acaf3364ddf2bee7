from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lbemu.core.host_config import CRASHED, UP, HostConfig, ServerEvent, ServerSpec
from lbemu.core.jobs import NO_JOB, Attempt
from lbemu.core.messages import Cancel, HealthNotice, Poll, PollAnswer, Push
from lbemu.core.occupancy import OccupancyBins
from lbemu.core.outcomes import BLOCKED, COMPLETED, FAILED
from lbemu.core.probes import Probe, Report
from lbemu.core.push_rules import OnChange, OnIdle, OnThreshold
from lbemu.core.timeline import Timeline
from lbemu.workers.host import Host


class Bench:
    """One server, and what it sends."""

    def __init__(self, discipline, capacity=None, speed=1.0, concurrency=1, **config):
        self.timeline = Timeline()
        kinds = [ServerSpec("only", 1, discipline, capacity, speed, concurrency)]
        self.host = Host(HostConfig(kinds=kinds, **config), self.timeline)
        self.sent = defaultdict(list)
        self.host.connect(lambda kind: self.sent[kind].append)
        self.tasks = []

    def offer(self, at, service, size=1, **fields):
        self.timeline.advance(at)
        self.tasks.append(Attempt(NO_JOB, size, service, server=0))
        for name, value in fields.items():
            setattr(self.tasks[-1], name, value)
        self.host.on_attempt(self.tasks[-1])

    def probe(self, at):
        self.timeline.advance(at)
        self.host.on_probe(Probe(0, 0, 0, 0))

    def ends(self):
        self.timeline.advance(1e6)
        assert sorted(map(id, self.sent[Attempt])) == sorted(map(id, self.tasks))
        return [task.ended for task in self.tasks]

    def outcomes(self):
        self.ends()
        return [task.outcome for task in self.tasks]


def work_received(discipline, tasks, task, speed, pauses, concurrency):
    """From the discipline's definition, given when each task came and went."""
    marks = sorted(
        {t for one in tasks for t in (one.received, one.ended)} | {t for p in pauses for t in p}
    )
    work = 0.0
    for begin, end in zip(marks, marks[1:], strict=False):  # noqa: RUF007
        present = [one for one in tasks if one.received <= begin and one.ended >= end]
        if any(one is task for one in present) and not any(
            a <= begin and end <= b for a, b in pauses
        ):
            in_service = any(one is task for one in present[:concurrency])
            share = {"slots": 1, "ps": min(1, concurrency / len(present)), "fifo": in_service}[
                discipline
            ]
            work += (end - begin) * speed * share
    return work


@pytest.mark.parametrize("discipline", ["slots", "fifo", "ps"])
@pytest.mark.parametrize("concurrency", [1, 3])
@given(st.lists(st.tuples(st.floats(0, 2), st.floats(0, 3) | st.none()), max_size=15))
def test_each_task_gets_exactly_its_work_whatever_probes_take(discipline, concurrency, steps):
    bench = Bench(discipline, speed=2.0, concurrency=concurrency, probe_cost=0.3, probe_timeout=100)
    now, pauses = 0.0, [(0.0, 0.0)]
    for gap, service in steps:
        now += gap
        if service is None:
            bench.probe(now)
            begin = max(now, pauses[-1][1])
            pauses.append((begin, begin + 0.3))
        else:
            bench.offer(now, service)
    bench.ends()
    for task in bench.tasks:
        received = work_received(discipline, bench.tasks, task, 2.0, pauses, concurrency)
        assert received == pytest.approx(task.service, abs=1e-9)
    assert [reply.report.time for reply in bench.sent[Probe]] == [end for _, end in pauses[1:]]


@pytest.mark.parametrize(
    ("discipline", "ends"), [("slots", [3, 7]), ("fifo", [3, 11]), ("ps", [7, 11])]
)
def test_a_slowdown_stretches_the_work_that_is_left(discipline, ends):
    bench = Bench(discipline, changes=[ServerEvent(1.0, "speed", 0, 1, value=0.5)])
    bench.offer(0, 2)
    bench.offer(0, 4)
    assert bench.ends() == pytest.approx(ends)


@pytest.mark.parametrize("discipline", ["slots", "fifo", "ps"])
def test_the_server_refuses_what_does_not_fit(discipline):
    bench = Bench(discipline, capacity=5)
    for size in (3, 3, 2, 1):
        bench.offer(0, 1, size)
    assert bench.outcomes() == [COMPLETED, BLOCKED, COMPLETED, BLOCKED]


def test_a_departure_goes_before_an_arrival_at_the_same_instant():
    bench = Bench("slots", capacity=1)
    for at, service in ((0, 5), (5, 0), (5, 1), (5, 1)):
        bench.offer(at, service)
    assert bench.outcomes() == [COMPLETED, COMPLETED, COMPLETED, BLOCKED]


@pytest.mark.parametrize("discipline", ["slots", "fifo", "ps"])
def test_a_crash_fails_tasks_and_is_noticed_later(discipline):
    changes = [
        ServerEvent(1.0, "state", 0, 1, CRASHED, noticed_after=0.5),
        ServerEvent(3.0, "state", 0, 1, UP),
    ]
    bench = Bench(discipline, changes=changes)
    bench.offer(0, 10)
    bench.offer(1.2, 1)
    bench.probe(1.4)
    assert bench.sent[HealthNotice] == []
    assert bench.sent[Probe][0].report is None
    bench.offer(4, 1)
    assert bench.outcomes() == [FAILED, FAILED, COMPLETED]
    assert bench.tasks[2].ended == 5
    assert [notice.up for notice in bench.sent[HealthNotice]] == [False, True]


def test_probes_do_not_pile_up_at_a_server():
    bench = Bench("fifo", probe_cost=1.0, probe_timeout=2.5)
    for _ in range(100):
        bench.probe(0)
    bench.ends()
    assert sum(reply.report is not None for reply in bench.sent[Probe]) == 3


def test_occupancy_is_integrated_exactly():
    bench = Bench("slots", capacity=4, window_ends=[4.0, 10.0])
    bench.offer(1, 5, size=1)
    bench.offer(3, 2, size=3)
    bench.ends()
    first, second = bench.host.windows
    assert (first.level_seconds, first.held_seconds) == ([[1, 2, 0, 0, 1]], [6])
    assert (second.level_seconds, second.held_seconds) == ([[4, 1, 0, 0, 1]], [5])


def test_a_large_capacity_has_few_levels():
    levels = OccupancyBins.for_capacity(96_000)
    assert [levels.of(used) for used in (0, 1, 750, 751, 96_000)] == [0, 1, 1, 2, 128]


@pytest.mark.parametrize(
    ("rule", "tasks_reported"),
    [
        (OnChange(), [1, 2, 3, 4, 3, 2, 1, 0]),
        (OnThreshold(2), [3, 4, 3, 2]),
        (OnIdle(), [0]),
        (OnIdle(threshold=2), [1, 0]),
    ],
)
def test_push_rules(rule, tasks_reported):
    bench = Bench("fifo", capacity=4, pushes=rule)
    for _ in range(4):
        bench.offer(0, 1)
    bench.ends()
    assert [Report(*push.report).tasks for push in bench.sent[Push]] == tasks_reported
    assert bench.host.counts["push"] == len(tasks_reported)


@pytest.mark.parametrize("answers", [3, 2])
def test_an_idle_server_joins_the_shortest_list_that_it_hears_of(answers):
    bench = Bench("fifo", pushes=OnIdle(choices=3), dispatchers=8)
    bench.offer(0, 1)
    bench.timeline.advance(1)
    polls = bench.sent[Poll]
    for poll, listed in zip(polls[:answers], (5, 2, 4), strict=False):
        bench.host.on_poll_answer(PollAnswer(poll.dispatcher, 0, poll.request_id, listed))
    bench.ends()
    assert len({poll.dispatcher for poll in polls}) == 3
    assert [push.dispatcher for push in bench.sent[Push]] == [polls[1].dispatcher]


def test_hosts_share_the_servers_out():
    config = HostConfig(
        kinds=[ServerSpec("a", 3, "fifo", None, 1.0), ServerSpec("b", 4, "slots", 9, 1.0)]
    )
    hosts = [Host(config, Timeline(), index, 3) for index in range(3)]
    assert [[one.index for one in host.servers] for host in hosts] == [[0, 3, 6], [1, 4], [2, 5]]
    assert [one.capacity == 9 for one in hosts[0].servers] == [False, True, True]


def test_lifo_serves_the_newest_waiting_task_and_interrupts_none():
    bench = Bench("lifo", concurrency=2)
    for at, service in ((0, 4), (0, 2), (1, 1), (1.5, 1)):
        bench.offer(at, service)
    assert bench.ends() == [4, 2, 4, 3]


@pytest.mark.parametrize(
    ("discipline", "cancelled", "ends", "busy"),
    [
        ("fifo", 0, [1, 4, 5], 1),
        ("fifo", 2, [4, 4, 1], 0),
        ("ps", 1, [4 + 1 / 3, 1, 4 + 1 / 3], 2 / 3),
        ("slots", 1, [4, 1, 4], 1),
    ],
)
def test_a_cancel_frees_the_processor_and_reports_the_work_done(discipline, cancelled, ends, busy):
    bench = Bench(discipline, capacity=9, concurrency=2)
    for number in range(3):
        bench.offer(0, 4, request_id=number, cancellable=True)
    bench.timeline.advance(1)
    for _ in range(2):
        bench.host.on_cancel(Cancel(0, 0, cancelled))
    assert bench.ends() == pytest.approx(ends)
    assert bench.tasks[cancelled].busy == pytest.approx(busy)


def test_a_processor_is_not_kept_for_ever_for_a_dispatcher_that_does_not_answer():
    bench = Bench("fifo", claim_timeout=5)
    bench.offer(0, 1, cancellable=True, reservation=1)
    bench.offer(1, 1)
    assert (bench.ends(), bench.outcomes()) == ([5, 6], [FAILED, COMPLETED])
