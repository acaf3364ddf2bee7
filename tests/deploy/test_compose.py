"""The shipped Dockerfile and compose.yaml on a real engine. The tests share one stack, in order."""

import configparser
import json
import secrets
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from tests.deploy import images
from tests.deploy.shipped import DEPLOY, ROOT, output_of, read_yaml
from tests.deploy.stack import Stack
from tests.support import eventually

pytestmark = pytest.mark.docker

ROUND = ["power-of-d", "batch-filling", "jiq", "insensitive", "retry-storm", "retry-budget"]
BRIEF_AND_LIGHT = "--set run.warmup=0 --set run.duration=2s --set workload.load=0.1"
NOT_SOURCE = shutil.ignore_patterns(
    ".git", ".venv*", ".*_cache", ".hypothesis", "__pycache__", "_compiled", "*.whl"
)

LONG_TASKS = """
[[servers]]
count = 30
discipline = "slots"
capacity = 4

[workload]
load = 0.6
service = { dist = "constant", mean = "2s" }

[run]
warmup = 0
duration = "25s"
"""


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compose")
    checkout = shutil.copytree(ROOT, folder / "checkout", symlinks=True, ignore=NOT_SOURCE)
    experiments = shutil.copytree(DEPLOY / "experiments", folder / "experiments")
    (experiments / "long-tasks.toml").write_text(LONG_TASKS)
    project = f"lbemu-test-{secrets.token_hex(4)}"
    base = images.debian_base()
    with ExitStack() as cleanup:
        cleanup.callback(shutil.rmtree, checkout)
        cleanup.callback(images.remove_images, project)
        with ThreadPoolExecutor(1) as pool:
            wheels = pool.submit(images.gather_wheels, base, checkout / "deploy/wheels")
            stand_ins = images.stand_ins(base, project)
            wheels.result()
        variables = stand_ins | {
            "LBEMU_IMAGE": f"{project}:lbemu",
            "LBEMU_EXPERIMENTS": str(experiments),
            "LBEMU_OPTIONS": f"{BRIEF_AND_LIGHT} --no-ladder --json",
            "LBEMU_ROUNDS": "1",
        }
        stack = Stack(checkout / "deploy", project, variables)
        cleanup.callback(stack.tear_down)
        stack.compose("up", "--build", "--detach", "--scale", "worker=3")
        (driver,) = stack.containers("driver")
        output_of("docker", "wait", driver)
        yield stack


def inspected(container):
    return json.loads(output_of("docker", "inspect", container))[0]


def inside(container, *command):
    return output_of("docker", "exec", container, *command).strip()


def status_from(container, url):
    ask = (
        "import http.client, sys, urllib.parse; url = urllib.parse.urlsplit(sys.argv[1]);"
        "peer = http.client.HTTPConnection(url.netloc); peer.request('GET', url.path);"
        "print(peer.getresponse().status)"
    )
    return int(inside(container, "python3", "-c", ask, url))


def ending_of(driver):
    output, _ = driver.communicate(timeout=120)
    return driver.returncode, json.loads(output)


def assert_whole(result):
    counts = result["counts"]
    assert counts["offered"] == counts["completed"] + counts["blocked"] + counts["timed_out"] > 0
    assert not result["partial"], result["warnings"]


def test_one_up_runs_the_default_round(stack):
    (driver,) = stack.containers("driver")
    assert inspected(driver)["State"]["ExitCode"] == 0, stack.compose("logs")
    results = json.loads(output_of("docker", "logs", driver))
    assert [result["scenario"]["name"] for result in results] == ROUND
    for result in results:
        assert_whole(result)


def test_each_of_three_workers_took_part_and_is_scraped(stack):
    workers = stack.containers("worker")
    assert [inspected(one)["State"]["Health"]["Status"] for one in workers] == ["healthy"] * 3
    busy = "max by (instance) (max_over_time(lbemu_worker_attempts_per_second[5m])) > 0"
    eventually(lambda: len(stack.prometheus.values(busy)) == 3)
    eventually(lambda: stack.prometheus.values('up{job="dispatcher"}') == [1])


def test_the_services_are_not_root_and_demand_a_drawn_token(stack):
    (dispatcher,) = stack.containers("dispatcher")
    assert inside(dispatcher, "id", "-u") != "0"
    assert inside(dispatcher, "lbemu", "--version").endswith("(compiled)")
    assert inside(dispatcher, "sh", "-c", "command -v gcc cc || true") == ""
    assert status_from(dispatcher, "http://worker:8701/v1/identity") == 401
    token = inside(dispatcher, "cat", "/var/lib/lbemu/token")
    assert len(bytes.fromhex(token)) == 32
    output_of("docker", "start", "--attach", *stack.containers("token"))
    assert inside(dispatcher, "cat", "/var/lib/lbemu/token") == token


def test_ports_are_published_on_loopback_only(stack):
    bound = {
        (service, binding["HostIp"])
        for service in read_yaml(DEPLOY / "compose.yaml")["services"]
        for container in stack.containers(service)
        for bindings in (inspected(container)["HostConfig"]["PortBindings"] or {}).values()
        for binding in bindings
    }
    assert bound == {("prometheus", "127.0.0.1"), ("grafana", "127.0.0.1")}


def test_grafana_s_container_has_its_home_page_and_reaches_its_data(stack):
    (grafana,) = stack.containers("grafana")
    settings = configparser.ConfigParser()
    settings.read_string(inside(grafana, "cat", "/etc/grafana/grafana.ini"))
    home = settings["dashboards"]["default_home_dashboard_path"]
    assert json.loads(inside(grafana, "cat", home))["uid"] == "lbemu-runs"
    (source,) = read_yaml(DEPLOY / "grafana/provisioning/datasources/prometheus.yaml")[
        "datasources"
    ]
    assert status_from(grafana, f"{source['url']}/-/ready") == 200


def test_the_storm_collapses_the_cluster_and_the_budget_cures_it(stack):
    """Both keep their load and length, on a faster clock. That leaves the alert too little time to
    fire, so it is enough here that its condition holds."""
    quickly = "--set run.speedup=3 --set network.transport=stream"
    with stack.driving("retry-storm retry-budget", quickly) as driver:
        status, (storm, cure) = ending_of(driver)
    assert status == 0
    assert storm["metrics"]["error_rate"]["value"] > 0.9
    assert cure["metrics"]["error_rate"]["value"] < 0.2
    alerts = stack.prometheus.instant('last_over_time(ALERTS{alertname="LbemuRetryStorm"}[5m])')
    assert {labels["scenario"] for labels, _ in alerts} == {"retry-storm"}
    latest = stack.prometheus.instant("last_over_time(run:lbemu_attempts_per_task:ratio[5m])")
    attempts = {labels["scenario"]: value for labels, value in latest}
    assert attempts["retry-storm"] > 2 and attempts["retry-budget"] < 1.3


def test_a_mounted_scenario_runs_its_own_policy(stack):
    with stack.driving("best-of-three.toml", BRIEF_AND_LIGHT) as driver:
        status, result = ending_of(driver)
    assert status == 0
    assert_whole(result)
    assert result["scenario"]["policy"]["name"].endswith(":BestOfThree")
    assert result["metrics"]["probes_per_task"]["value"] == pytest.approx(3, abs=0.3)


def test_a_run_outlives_a_stopped_and_a_disconnected_worker(stack):
    stopped, cut_off, _ = stack.containers("worker")
    busy = 'sum by (instance) (lbemu_servers{policy="power-of-d", occupancy!="0"}) > 0'
    with stack.driving("long-tasks.toml", "") as driver:
        eventually(lambda: len(stack.prometheus.values(busy)) == 3)
        output_of("docker", "network", "disconnect", stack.network, cut_off)
        output_of("docker", "stop", stopped)
        status, result = ending_of(driver)

    counts = result["counts"]
    assert (status, result["partial"]) == (1, True)
    assert counts["offered"] == counts["completed"] + counts["blocked"] + counts["failed"]
    assert counts["offered"] == pytest.approx(36 * 25, rel=0.15), "the run was cut short"
    assert min(counts["completed"], counts["blocked"], counts["failed"]) > 0
    faults = [one.split()[5] for one in result["warnings"] if "result: the worker at" in one]
    assert len(set(faults)) == 2, result["warnings"]
    assert inspected(stopped)["State"]["ExitCode"] == 0, "it did not drain in time"

    exported = 'sum(lbemu_tasks_total{policy="power-of-d"})'
    eventually(lambda: stack.prometheus.values(exported) == [counts["offered"]])
    fired = stack.prometheus.instant('last_over_time(ALERTS{alertstate="firing"}[2m])')
    names = {labels["alertname"] for labels, _ in fired}
    assert {"LbemuTasksFailed", "LbemuWorkersUnreachable"} <= names

    output_of("docker", "network", "connect", "--alias", "worker", stack.network, cut_off)
    output_of("docker", "start", stopped)
    idle = 'up{job="worker"} == 1 unless on (instance) lbemu_running'
    eventually(lambda: len(stack.prometheus.values(idle)) == 3)
    with stack.driving("jiq", BRIEF_AND_LIGHT) as driver:
        assert_whole(ending_of(driver)[1])
    pushed = 'lbemu_messages_total{job="worker", policy="jiq", kind="push"} > 0'
    eventually(lambda: len(stack.prometheus.values(pushed)) == 3)
