import csv

import pytest

import lbemu
from lbemu.engines import experiment
from lbemu.results.metrics import informative
from lbemu.results.server_table import server_table
from lbemu.results.store import read
from tests.support import command, scenario

NEW = {
    "error_rate",
    "throughput",
    "attempts_per_task",
    "wasted_work",
    "response_p90",
    "response_p95",
}


def test_rows_appear_only_where_the_scenario_gives_them_meaning():
    plain = lbemu.simulate(scenario())
    assert plain.metrics.keys() >= NEW
    assert not NEW & set(informative(plain))
    assert not server_table(plain).rows
    retried = lbemu.simulate(scenario(requests={"attempt_timeout": 4, "retries": 1}))
    assert set(informative(retried)) >= NEW
    assert "service_repeated" in retried.warning_codes


def test_two_uncancelled_copies_waste_half_of_the_work():
    result = lbemu.simulate(scenario({"workload.load": 0.3}, requests={"hedge_after": 0}))
    assert result.metrics["wasted_work"].value == pytest.approx(0.5)
    assert result.metrics["attempts_per_task"].value == 2
    assert {one.error_rate for one in result.servers} == {0}


def test_the_servers_add_up_to_the_cluster_and_a_slow_one_is_named():
    slow = {"at": 0, "action": "speed", "servers": 1, "factor": 0.25}
    changes = {
        "servers.0.concurrency": 3,
        "policy.name": "jsq",
        "run.duration": 600,
        "events": [slow],
    }
    result = lbemu.simulate(scenario(changes))
    assert sum(one.share for one in result.servers) == pytest.approx(1)
    mean = sum(one.utilization for one in result.servers) / 10
    assert mean == pytest.approx(result.metrics["utilization"].value)
    assert [row[0] for row in server_table(result).rows] == ["kind-0 (10)", "  server 0"]


def test_a_large_cluster_is_listed_by_kind():
    servers = [{"count": 900, "queue": 5}, {"count": 300, "queue": 5}]
    result = lbemu.simulate(
        scenario(
            {"policy.name": "round-robin", "run": {"warmup": 0, "duration": 5}}, servers=servers
        )
    )
    assert [(one.kind, one.server) for one in result.servers] == [
        ("kind-0", None),
        ("kind-1", None),
    ]
    assert result.servers[0].share == pytest.approx(0.75, abs=0.06)


@pytest.mark.slow
def test_the_stored_files_show_timeouts_and_attempts(tmp_path):
    done = command("simulate", "retry-storm", "--out", tmp_path, "--records", "csv")
    assert "timed out" in done.stdout

    def rows(name):
        return list(csv.DictReader((tmp_path / name).read_text().splitlines()))

    assert {row["metric"] for row in rows("results.csv")} >= NEW - {"response_p90", "response_p95"}
    assert ("timed_out", "3") in {(row["outcome"], row["attempts"]) for row in rows("tasks.csv")}
    assert len(rows("server-loads.csv")) == 10
    series = read(tmp_path)[0].series
    assert 1 <= series.attempts_per_task[0] < 1.1 < 2.5 < series.attempts_per_task[-1]


@pytest.mark.parametrize(
    "changes",
    [
        {"requests": {"attempt_timeout": 0.01, "retries": 2}, "workload.load": 0.9},
        {"dispatchers": {"max_in_flight": 1, "queue": 10_000_000}, "workload.load": 3},
    ],
)
def test_a_storm_or_an_endless_queue_is_stopped_at_the_limit(changes, monkeypatch):
    monkeypatch.setattr(experiment, "MAX_IN_FLIGHT", 2000)
    changes |= {"run.duration": 1e5, "policy.name": "random"}
    result = lbemu.simulate(scenario(changes))
    assert (result.verdict, result.partial) == ("unstable", True)
    assert "too_many_in_flight" in result.warning_codes
