"""Real proxies in front of the servers. `python -m benchmarks.proxies` compares more, for longer.

The limits on each gap are at least five times what chance gave in such runs.
"""

import json
import resource

import pytest

import lbemu
from benchmarks.proxies import compare
from lbemu.policies import nginx
from tests.live import assert_accounted_for
from tests.support import command, long, result_of, settings

pytestmark = pytest.mark.system

GENTLE = {"workload.load": 0.5, "run.warmup": 1, "run.duration": 5}


def compared(name, changes=None):
    found = compare(name, GENTLE | (changes or {}))
    assert_accounted_for(found.real)
    assert not found.real.partial, found.real.warnings
    assert found.real.counts.offered == found.model.counts.offered
    return found


def shares(result):
    return [server.share for server in result.servers]


def test_envoy_collapses_as_predicted_and_a_budget_cures_it(tmp_path):
    envoy = settings({"policy.name": "envoy"})
    storm = result_of("run", "retry-storm", *envoy, "--no-ladder", "--out", tmp_path)
    predicted = storm["prediction"]["steady_states"][-1]
    for name in ("attempts_per_task", "error_rate"):
        assert storm["metrics"][name]["value"] == pytest.approx(predicted[name], rel=0.15)
    assert storm["metrics"]["wasted_work"]["value"] > 0.8
    assert storm["counts"]["timed_out"] > 0 < storm["counts"]["blocked"]
    stored = json.loads((tmp_path / "proxy.conf").read_text())
    assert stored["static_resources"]["clusters"][0]["lb_policy"] == "LEAST_REQUEST"
    budget = settings({"requests.retry_budget": "10%"})
    cured = result_of("run", "retry-storm", *envoy, *budget, "--no-ladder")
    assert cured["metrics"]["error_rate"]["value"] < 0.05


def test_envoy_sends_each_key_to_the_server_that_the_model_does():
    found = compared("Envoy: hashing", {"dispatchers.count": 2, "run.duration": 2})
    assert shares(found.real) == pytest.approx(shares(found.model), abs=0.003)
    assert max(shares(found.real)) > 0.1


def test_envoy_ejects_a_failing_server_and_is_told_of_a_crash():
    crash = {"at": 2, "action": "crash", "servers": [5], "noticed_after": 0.2}
    failing = {"at": 0, "action": "errors", "servers": 1, "share": 1}
    changes = {"events": [failing, crash], "run.warmup": 0, "health.eject_for": 30}
    found = compared("Envoy: a failing server, ejection", changes)
    assert found.real.messages["ejection"] == found.model.messages["ejection"] == 1
    attempts = [share * found.real.counts.offered for share in shares(found.real)]
    assert 5 <= round(attempts[0]) <= 10
    assert 0.2 < attempts[5] / attempts[6] < 0.9


@pytest.mark.parametrize(
    "name",
    [
        "Envoy: hedging",
        "nginx: two proxies, timeouts and a retry",
        "HAProxy: timeouts and a retry",
        long("Envoy: timeouts and a retry"),
        long("nginx: a failing server, a retry"),
    ],
)
def test_the_servers_count_the_attempts_that_the_model_makes(name):
    found = compared(name)
    real, model = found.values("attempts_per_task")
    assert model > 1.03
    assert real - 1 == pytest.approx(model - 1, rel=0.4)
    real, model = found.values("wasted_work")
    assert real == pytest.approx(model, rel=0.5, abs=1e-9)
    assert abs(found.gap("response_mean")) < 0.15


@pytest.mark.parametrize(
    "name",
    [
        "nginx: unequal weights",
        long("HAProxy: unequal weights"),
        long("Envoy: unequal weights, round-robin"),
    ],
)
def test_weights_reach_the_proxy(name):
    found = compared(name, {"run.duration": 3})
    assert sum(shares(found.real)[6:]) == pytest.approx(sum(shares(found.model)[6:]), abs=0.06)
    assert sum(shares(found.real)[6:]) > 0.6


def test_haproxy_queues_tasks_and_turns_away_those_that_do_not_fit():
    found = compared("HAProxy: its own queue", {"workload.load": 1.3, "run.duration": 3})
    real, model = found.values("blocking")
    assert real == pytest.approx(model, abs=0.08)
    assert abs(found.gap("response_mean")) < 0.15
    assert found.real.messages["refusal"] == 0


def test_a_proxy_that_cannot_start_says_why(monkeypatch):
    monkeypatch.setattr(nginx, "_TEMPLATE", "nonsense;" + nginx._TEMPLATE)
    with pytest.raises(lbemu.RunError, match=r'nginx did not start: .*directive "nonsense"'):
        lbemu.run(lbemu.load("proxy"))


def test_a_proxy_that_runs_out_of_connections_leaves_a_partial_result(monkeypatch):
    template = nginx._TEMPLATE.replace("worker_connections {connections}", "worker_connections 40")
    monkeypatch.setattr(nginx, "_TEMPLATE", template)
    result = lbemu.run(lbemu.load("proxy", {"run.warmup": 0, "run.duration": 1}))
    assert result.partial
    assert any("no server had failed" in warning for warning in result.warnings)


def test_a_proxy_needs_two_sockets_for_each_task():
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (1024, 1024))

    changes = {"servers.0.capacity": 12, "workload.load": 0.9, "workload.service.mean": 2}
    done = command("run", "proxy", *settings(changes), preexec_fn=limit)
    assert (done.returncode, "raise the limit" in done.stderr) == (2, True)
