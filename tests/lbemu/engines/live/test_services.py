"""Real processes and sockets. These assert what holds however slow the machine is."""

import signal
import time

import pytest

import lbemu
from tests.live import Deployment, assert_accounted_for, quick
from tests.support import eventually, fetch, free_port, samples, total

TRANSPORTS = ["http", "stream"]


@pytest.fixture(scope="module")
def services():
    with Deployment(workers=2, dispatchers=2) as deployment:
        yield deployment


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize(
    ("policy", "kinds"),
    [
        ({"name": "batch-filling"}, {"probe", "reply"}),
        ({"name": "jiq", "idle_choices": 2}, {"push", "poll"}),
        ({"name": "insensitive", "state": "threshold"}, {"probe", "reply", "push"}),
    ],
)
def test_a_live_run_carries_the_simulated_jobs(services, transport, policy, kinds):
    changes = {"network.transport": transport, "dispatchers.count": 3, "workload.batch": 2}
    one = quick(changes | {"workload.rate": 80, "network.probe_timeout": 30}, policy=policy)
    live = services.run(one)
    assert_accounted_for(live)
    assert (live.counts.offered, live.counts.failed) == (lbemu.simulate(one).counts.offered, 0)
    assert {kind for kind in ("probe", "reply", "push", "poll") if live.messages[kind]} == kinds
    assert live.metrics["response_mean"].value > live.metrics["sojourn_mean"].value
    assert not live.partial


@pytest.mark.slow
def test_no_state_is_carried_from_run_to_run(services):
    """With room for all, the servers' own times are exact, so equal runs give equal figures."""
    roomy = {"servers.0.capacity": 99, "run.duration": 0.5}
    first, other = quick(roomy), quick(roomy | {"seed": 2}, policy={"name": "jsq"})
    results = [services.run(one) for one in (first, other, first)]
    assert results[0].counts == results[2].counts != results[1].counts
    sojourns = [one.metrics["sojourn_mean"].value for one in (results[2], lbemu.simulate(first))]
    assert sojourns[0] == pytest.approx(sojourns[1], rel=1e-9)


def test_lateness_does_not_add_up_in_a_queue(services, tmp_path):
    """500 tasks of 0.4 ms, all finer than an event loop's timers, take 200 ms at one server."""
    (tmp_path / "burst.csv").write_text("at,took\n" + "0,0.0004\n" * 500)
    trace = {"path": str(tmp_path / "burst.csv"), "arrival": "at", "duration": "took"}
    servers = [{"count": 1, "discipline": "fifo"}]
    one = quick(
        {"network.transport": "stream"},
        servers=servers,
        workload={"trace": trace},
        policy={"name": "random"},
    )
    sojourn = services.run(one).metrics["sojourn_mean"].value
    assert sojourn == pytest.approx(0.0004 * 501 / 2, rel=1e-6)


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_latency_loss_and_events_apply_live(services, transport):
    network = {"latency": "20ms", "loss": 0.5, "probe_timeout": "100ms", "transport": transport}
    events = [{"at": 0.5, "action": "crash", "servers": 6}]
    result = services.run(quick({"workload.service": "300ms"}, network=network, events=events))
    assert_accounted_for(result)
    assert result.emulator.latency >= 0.0198
    assert result.messages["fallback"] > 0
    assert result.counts.failed > 0
    assert not result.partial


def test_a_high_speedup_does_not_time_probes_out(services):
    workload = {"rate": 0.001, "service": "3h"}
    result = services.run(quick({"run.speedup": 1e5, "run.duration": 5e4}, workload=workload))
    assert result.messages["reply"] > 50
    assert result.messages["fallback"] == 0


def test_overload_is_judged_by_the_time_that_tasks_really_take(services):
    result = services.run(quick({"servers.0.speed": 1e4, "run.duration": 0.3}))
    assert result.verdict == "overloaded"
    assert "mean service time is 10 us" in result.warnings[0]


def test_a_stall_loses_no_arrival_and_shows(services):
    one = quick({"run.duration": 2, "servers.0.capacity": 99, "workload.service": "20ms"})
    running = services.begin(one)
    services.dispatcher.signal(signal.SIGSTOP)
    time.sleep(0.5)
    services.dispatcher.signal(signal.SIGCONT)
    result = running.result(60)
    assert result.counts.completed == lbemu.simulate(one).counts.offered
    assert result.metrics["response_p99"].value > 0.35
    assert result.verdict == "overloaded"
    assert "a process stalled" in result.warnings[0]


@pytest.mark.long
@pytest.mark.slow
def test_a_probe_waits_behind_none_of_two_thousand_open_tasks(services):
    """Were connections pooled, probes would wait eight seconds and time out."""
    workload, servers = {"rate": 500, "service": 8}, [{"count": 10, "capacity": 999}]
    changes = {"run.duration": 5, "network.probe_timeout": 6}
    result = services.run(quick(changes, workload=workload, servers=servers))
    assert result.counts.completed == result.counts.offered > 2000
    assert result.messages["timeout"] == 0


@pytest.mark.slow
def test_a_second_driver_is_refused_and_harms_nothing(services):
    running = services.begin(quick({"run.duration": 2, "name": "first"}))
    with pytest.raises(lbemu.RunError, match="busy with another driver's run of 'first'"):
        services.run(quick())
    result = running.result(60)
    assert (result.partial, result.counts.failed) == (False, 0)


def test_a_remote_dispatcher_opens_no_file_for_a_driver(services, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import lbemu\nclass Mine(lbemu.Policy):\n    def place(self, job, reports): return [0]\n"
    )
    with pytest.raises(lbemu.RunError, match=r"start it with --plugin FILE\.py:Mine"):
        services.run(quick(policy={"name": str(tmp_path / "mine.py")}))


@pytest.mark.slow
def test_the_series_match_the_result(services):
    port = free_port()
    merged = f"http://127.0.0.1:{port}"
    name = 'a "b"\\\n<c>'
    changes = {"run.duration": 2, "servers.0.name": name, "workload.classes": [{"name": name}]}
    running = services.begin(quick(changes | {"servers.0.count": 1000}), metrics_port=port)
    during = samples(merged)
    assert total(merged, "lbemu_servers", kind=name) == 1000
    result = running.result(60)
    assert {sample.name.removesuffix("_bucket") for sample in during} >= {
        "lbemu_tasks_total",
        "lbemu_response_seconds",
        "lbemu_job_response_seconds",
        "lbemu_probe_seconds",
        "lbemu_messages_total",
        "lbemu_schedule_lag_seconds",
        "lbemu_predicted_blocking_ratio",
        "lbemu_predicted_response_seconds",
        "lbemu_predicted_servers",
    }
    assert len(during) < 200
    assert all(sample.labels["policy"] == "power-of-d" for sample in during)
    outcomes = {
        one.labels["outcome"]: one.value for one in during if one.name == "lbemu_tasks_total"
    }
    assert (outcomes["blocked"], outcomes["failed"]) == (0, 0)
    dispatcher, completed = services.dispatcher, result.counts.completed
    assert dispatcher.total("lbemu_tasks_total", **{"class": name}) == completed
    assert dispatcher.total("lbemu_messages_total", kind="probe") == 2 * completed
    mean = dispatcher.total("lbemu_response_seconds_sum") / completed
    assert mean == pytest.approx(result.metrics["response_mean"].value)
    bounds = [
        float(one.labels["le"]) for one in during if one.name == "lbemu_response_seconds_bucket"
    ]
    assert sum(0.05 <= bound <= 0.5 for bound in bounds) >= 10


def test_services_given_the_wrong_way_round_are_named(services):
    with pytest.raises(lbemu.InputError, match="is a worker; give it to --workers"):
        lbemu.run(quick(), workers=[services.dispatcher.url], dispatchers=[services.worker.url])


def test_bad_requests_are_refused_and_the_service_lives(services):
    for service in (services.worker, services.dispatcher):
        service.wait_until_up()
        assert fetch(f"{service.url}/v1/runs/x", b"\xc1", method="PUT")[0] == 400
        assert fetch(f"{service.url}/v1/runs/x/sync", b"\x80")[0] == 404
        assert fetch(f"{service.url}/v1/messages?x", b" " * 5000)[0] == 413
        assert fetch(f"{service.url}/v1/identity", headers={"Origin": "http://localhost"})[0] == 403
        eventually(lambda url=service.url: '"idle"' in fetch(f"{url}/healthz")[1])


@pytest.mark.slow
def test_a_token_guards_all_but_health_and_metrics():
    with Deployment(LBEMU_TOKEN="sesame") as guarded:
        with pytest.raises(lbemu.InputError, match="refuses the token"):
            guarded.run(quick(), token="wrong")
        assert_accounted_for(guarded.run(quick(policy={"name": "jiq"}), token="sesame"))
        for url in (guarded.worker.url, guarded.dispatcher.url):
            assert [fetch(f"{url}/{path}")[0] for path in ("healthz", "metrics")] == [200, 200]
            assert fetch(f"{url}/v1/identity")[0] == 401
            assert fetch(f"{url}/v1/runs/x", b"", method="PUT")[0] == 401
            assert fetch(f"{url}/v1/messages?x", b"")[0] == 401
        assert fetch(f"{guarded.dispatcher.url}/v1/jobs", b"")[0] == 401
