from random import Random

import numpy as np
import pytest

from lbemu.core.jobs import Attempt
from lbemu.core.outcomes import BLOCKED, COMPLETED, FAILED
from lbemu.core.probes import Probe
from lbemu.core.timeline import Timeline
from lbemu.dispatcher.config import RouterConfig
from lbemu.dispatcher.latency_and_loss import with_latency_and_loss
from lbemu.dispatcher.service.arrival_pacer import Pacer
from lbemu.engines.arrival_stream import single_tasks
from tests.router_harness import RouterHarness


def test_a_job_is_placed_on_the_replies_that_beat_the_timeout():
    harness = RouterHarness("power-of-d", [5, 5], probe_timeout=2.0)
    harness.submit()
    answered, late = harness.take(Probe)
    harness.reply(answered, 4)
    harness.timeline.advance(1.9)
    assert harness.take(Attempt) == []
    harness.timeline.advance(2.0)
    harness.reply(late, 0)
    assert [task.server for task in harness.take(Attempt)] == [answered.server]
    assert (harness.task_log.counts["timeout"], harness.task_log.counts["fallback"]) == (1, 0)


def test_each_job_has_its_own_deadline():
    harness = RouterHarness("power-of-d", [5, 5], probe_timeout=2.0)
    for at in (0, 0.5, 1.5, 7):
        harness.timeline.advance(at)
        harness.submit()
    harness.timeline.advance(20)
    assert [task.sent for task in harness.take(Attempt)] == [2, 2.5, 3.5, 9]


def test_probes_are_bounded_and_fallbacks_counted_when_nobody_answers():
    harness = RouterHarness("power-of-d", [5] * 4, max_probes_out=10)
    for _ in range(100):
        harness.submit()
    assert (len(harness.take(Probe)), len(harness.take(Attempt))) == (10, 95)
    harness.timeline.advance(1)
    assert (harness.task_log.counts["fallback"], harness.router.prober.outstanding) == (100, 0)


def test_counts_in_flight_return_to_zero_whatever_the_outcome():
    harness = RouterHarness("least-request", [5] * 3)
    harness.route(tasks=3)
    assert sum(harness.router.cluster.in_flight) == 3
    for task, outcome in zip(harness.tasks, (COMPLETED, BLOCKED, FAILED), strict=True):
        harness.finish(task, outcome)
    assert harness.router.cluster.in_flight == [0, 0, 0]
    assert not harness.records()["ends_whole_job"].any()


def test_with_no_server_left_tasks_fail():
    harness = RouterHarness("power-of-d", [5])
    harness.submit()
    harness.notice(0, up=False)
    harness.reply(harness.take(Probe)[0], 0)
    harness.submit(tasks=2)
    assert harness.records()["outcome"].tolist() == [FAILED] * 3


def test_the_network_loses_probes_but_only_delays_tasks():
    """The bounds are five standard deviations wide: a false alarm has a chance below 1e-6."""
    timeline, arrived = Timeline(), {Attempt: [], Probe: []}
    config = RouterConfig(kinds=[], latencies=[1.0, 3.0], loss=0.25)

    def port(kind):
        return lambda message: arrived[kind].append(timeline.now)

    for kind in arrived:
        send = with_latency_and_loss(port, config, timeline, Random(1))(kind)
        for _ in range(10_000):
            send(None)
    timeline.advance(3)
    assert len(arrived[Attempt]) == 10_000
    assert len(arrived[Probe]) == pytest.approx(7500, abs=217)
    assert np.mean(arrived[Attempt]) == pytest.approx(2, abs=0.05)


def test_the_pacer_loses_no_arrival_to_a_stall_or_a_late_schedule():
    timeline, arrivals = Timeline(), []
    pacer = Pacer(timeline, lambda job: arrivals.append((job.arrival, timeline.now)))

    def schedule(*times):
        return single_tasks(times, [1] * len(times))

    pacer.add(schedule(1, 2))
    timeline.advance(10)
    pacer.add(schedule(3, 11))
    timeline.advance(12)
    assert arrivals == [(1, 1), (2, 2), (3, 10), (11, 11)]
