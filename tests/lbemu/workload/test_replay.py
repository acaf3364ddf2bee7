from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from lbemu.scenario import from_mapping, vary
from lbemu.scenario.distributions import Constant, Discrete, Hyperexponential
from lbemu.workload import poisson_equivalent, source_for
from lbemu.workload.traces import external_sort, loading

THREE_JOBS = "at,took,cpu,n\n100,10,20,1\n104,40,5,2\n110,10,20,1\n"
COLUMNS = {"size": "cpu", "tasks": "n"}


def test_the_profile(replayed):
    profile = replayed(THREE_JOBS, **COLUMNS).profile
    assert (profile.length, profile.rate, profile.mean_service) == (10, 0.4, 25)
    assert (profile.mean_batch, profile.load) == pytest.approx((4 / 3, 800 / 10 / 1000))


@pytest.mark.parametrize(("skip", "arrival"), [(3, [1, 7]), (4, [0, 6])])
def test_the_skip_point_is_time_zero(replayed, skip, arrival):
    jobs = replayed(THREE_JOBS, skip=skip)
    assert (jobs.arrival, jobs.service, jobs.profile.length) == (arrival, [40, 10], arrival[-1])


@pytest.mark.parametrize("keys", [{"rate_factor": 2}, {"load": "16%"}])
def test_twice_the_traffic_halves_the_gaps_and_nothing_else(replayed, keys):
    jobs = replayed(THREE_JOBS, **COLUMNS, **keys)
    assert (jobs.arrival, jobs.service) == (pytest.approx([0, 2, 5]), [10, 40, 40, 10])
    profile = jobs.profile
    assert (profile.load, profile.rate, profile.length) == pytest.approx((0.16, 0.8, 5))


def test_tasks_that_fit_nowhere_are_kept_and_announced(replayed):
    jobs = replayed(THREE_JOBS + "120,1,101,3\n", **COLUMNS)
    assert jobs.size[-1] == 101
    assert jobs.warnings[0].startswith("3 tasks will be blocked")


def test_chunks_of_large_jobs_stay_small(replayed):
    jobs = replayed("at,took,n\n" + "".join(f"{i},1,3000\n" for i in range(30)), tasks="n")
    assert len(jobs.service) == 90_000
    assert all(0 < len(chunk.service) < 12_000 for chunk in jobs.chunks)


def test_a_file_is_read_again_only_when_it_changes(trace_scenario, monkeypatch):
    opened, format_of = [], loading.format_of
    monkeypatch.setattr(
        loading, "format_of", lambda *a, **k: opened.append(a) or format_of(*a, **k)
    )
    scenario = trace_scenario(THREE_JOBS, time_unit="s")
    source_for(scenario)
    source_for(vary(scenario, {"workload.trace.load": 0.5, "workload.trace.skip": 1}))
    assert len(opened) == 1
    Path(scenario.workload.trace.path).write_text(THREE_JOBS + "200,1,1,1\n")
    assert source_for(scenario).profile.length == 100


def test_threads_share_rows_stored_on_disk(trace_scenario, monkeypatch):
    monkeypatch.setattr(external_sort, "BYTES_IN_MEMORY", 1000)
    monkeypatch.setattr(external_sort, "ROWS_PER_BLOCK", 10)
    source = source_for(trace_scenario("at,took\n" + "".join(f"{i},1\n" for i in range(2000))))

    def arrivals(seed):
        return [at for jobs in source.chunks(np.random.SeedSequence(seed)) for at in jobs.arrival]

    with ThreadPoolExecutor(3) as threads:
        assert list(threads.map(arrivals, range(3))) == [list(range(2000))] * 3


def test_the_poisson_equivalent_has_the_same_rate_sizes_and_batches(trace_scenario):
    twin = poisson_equivalent(trace_scenario(THREE_JOBS, **COLUMNS, rate_factor=2))
    assert (twin.rate, twin.load, twin.run.duration) == pytest.approx((0.8, 0.16, 5))
    assert [(one.size, one.rate, one.service) for one in twin.demands] == [
        (5, 0.4, Constant(40)),
        (20, 0.4, Constant(10)),
    ]
    assert twin.workload.batch == Discrete((1, 2), (2, 1))
    assert from_mapping(twin.to_dict()) == twin


def test_the_poisson_equivalent_has_the_variability_of_listed_tasks(trace_scenario):
    twin = poisson_equivalent(trace_scenario("0 4 1 0 0 0 4\n1 4 1 0 4 0 0\n", ".tr"))
    assert twin.workload.service == Hyperexponential(1, pytest.approx(3**0.5))


def test_thousands_of_sizes_become_a_few_classes_of_the_same_load(trace_scenario):
    text = "at,took,cpu\n" + "".join(f"{i},{1 + i % 7},{10_000 + 37 * i}\n" for i in range(6000))
    scenario = vary(trace_scenario(text, size="cpu"), {"servers.0.capacity": 10**6})
    twin = poisson_equivalent(scenario)
    assert len(twin.demands) == 12
    # Each size is rounded to a whole number, by at most a half in ten thousand.
    assert twin.load == pytest.approx(source_for(scenario).profile.load, rel=5e-5)
