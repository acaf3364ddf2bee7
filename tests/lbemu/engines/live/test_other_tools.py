"""Real proxies in front of the servers, and real load generators in front of the dispatcher."""

import json
import re
import signal
import subprocess

import pytest

import lbemu
from lbemu.policies import nginx
from tests.live import assert_accounted_for
from tests.support import free_port, settings, started

pytestmark = pytest.mark.system

GENTLE = {"servers.0.count": 25, "workload.load": 1.0, "workload.service.mean": "300ms"}


@pytest.mark.parametrize(
    "policy",
    [
        {"name": "nginx", "method": "random two least_conn"},
        {"name": "haproxy", "balance": "random(2)"},
        {"name": "haproxy", "balance": "leastconn"},
    ],
    ids=lambda policy: " ".join(policy.values()),
)
def test_a_real_proxy_blocks_as_its_model_does(policy):
    """The twin meets the same jobs, and differs from the proxy by about 0.005 from chance alone;
    the nearest other policy is 0.08 away."""
    one = lbemu.load("proxy", GENTLE | {"policy": policy, "run.duration": 12})
    result = lbemu.run(one)
    assert_accounted_for(result)
    assert (result.counts.failed, result.partial) == (0, False)
    assert result.messages["refusal"] == pytest.approx(result.counts.blocked, rel=0.1)
    theory, *_, twin, live = (rung.metrics["blocking"].value for rung in result.ladder)
    assert live == pytest.approx(twin, abs=0.03)
    assert theory - 0.03 < live < theory + 0.12


def test_a_proxy_that_retries_cannot_hide_blocking(monkeypatch):
    retrying = "proxy_next_upstream http_503 non_idempotent; proxy_next_upstream_tries 3;"
    monkeypatch.setattr(
        nginx, "_TEMPLATE", nginx._TEMPLATE.replace("proxy_next_upstream off;", retrying)
    )
    result = lbemu.run(lbemu.load("proxy", GENTLE | {"run.duration": 4, "policy.method": "random"}))
    assert result.metrics["blocking"].value > 0.2
    assert any("retried refused tasks" in warning for warning in result.warnings)


def test_curl_hey_and_wrk_are_counted(tmp_path):
    port = free_port()
    url = f"http://127.0.0.1:{port}/v1/jobs"
    (tmp_path / "post.lua").write_text('wrk.method = "POST"\n')

    def output(*arguments):
        return subprocess.run(
            arguments, capture_output=True, text=True, check=True, timeout=60
        ).stdout

    changes = settings({"workload.service.mean": "10ms"})
    with started("serve", "jiq", *changes, "--port", port, "--json") as server:
        server.stderr.readline()
        answer = output(
            "curl", "-sS", "--noproxy", "*", "-d", '{"tasks": [{"service": 0.05}]}', url
        )
        assert json.loads(answer)["response"] >= 0.05
        assert re.search(
            r"\[200\]\s+200 responses", output("hey", "-n", "200", "-c", "10", "-m", "POST", url)
        )
        report = output("wrk", "-t1", "-c8", "-d2s", "-s", str(tmp_path / "post.lua"), url)
        server.send_signal(signal.SIGTERM)
        counts = json.loads(server.communicate(timeout=60)[0])["counts"]
    answered = 201 + int(re.search(r"(\d+) requests in", report)[1])
    assert "Non-2xx" not in report
    # wrk hangs up on the eight requests that it has open when its time is up.
    assert answered <= counts["completed"] == counts["offered"] <= answered + 8
