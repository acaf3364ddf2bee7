"""Each statistical check allows five standard errors: a false alarm once in 1.7 million."""

import math
from itertools import islice

import numpy as np
import pytest

from lbemu.errors import InputError
from lbemu.scenario import from_mapping
from lbemu.workload import Jobs, source_for
from lbemu.workload.synthetic import TASKS_PER_CHUNK


def jobs_of(seed=1, events=(), **workload):
    tables = {
        "servers": [{"count": 10, "capacity": 8}],
        "workload": {"rate": 1000, "service": {"dist": "exponential", "mean": 1}, **workload},
        "events": list(events),
    }
    endless = source_for(from_mapping(tables)).chunks(np.random.SeedSequence(seed))
    chunks = list(islice(endless, 100_000 // TASKS_PER_CHUNK))
    return Jobs(
        *map(np.concatenate, zip(*(list(vars(one).values())[:5] for one in chunks), strict=True))
    )


def assert_mean(values, mean):
    assert abs(values.mean() - mean) <= 5 * values.std() / math.sqrt(len(values))


def test_gaps_are_exponential_across_chunks():
    gaps = np.diff(jobs_of().arrival, prepend=0) * 1000
    assert gaps.min() > 0
    assert_mean(gaps, 1)
    assert_mean(gaps**2, 2)


def test_the_seed_alone_decides_the_arrivals():
    arrival = jobs_of().arrival
    assert np.array_equal(arrival, jobs_of(service=3).arrival)
    assert not np.array_equal(arrival, jobs_of(seed=2).arrival)


@pytest.mark.parametrize(
    "batch", [4, 2.5, {"dist": "geometric", "mean": 4}, {"dist": "exponential", "mean": 2}], ids=str
)
def test_batches_keep_the_rate_of_tasks(batch):
    jobs = jobs_of(batch=batch)
    assert jobs.tasks.min() >= 1
    assert jobs.tasks.sum() == len(jobs.service)
    assert_mean(jobs.tasks - 1000 * np.diff(jobs.arrival, prepend=0), 0)


def test_a_batch_drawn_past_the_limit_is_refused():
    with pytest.raises(InputError, match="lighter tail"):
        jobs_of(batch={"dist": "uniform", "low": 0, "high": 200_000})


def test_classes_have_their_share_size_and_service():
    jobs = jobs_of(batch=2, classes=[{"share": 3}, {"share": 1, "size": 4, "service": 7}])
    assert_mean(jobs.job_class, 1 / 4)
    assert np.array_equal(jobs.size, 1 + 3 * jobs.job_class)
    assert np.array_equal(jobs.service == 7, np.repeat(jobs.job_class, 2) == 1)


def test_rate_events_step_the_rate():
    events = [
        {"at": 20, "action": "rate", "factor": 0.5},
        {"at": 10, "action": "rate", "factor": 3},
    ]
    counts, _ = np.histogram(jobs_of(events=events).arrival, [0, 10, 20, 30])
    expected = np.array([10_000, 30_000, 5_000])
    assert (abs(counts - expected) <= 5 * np.sqrt(expected)).all()
