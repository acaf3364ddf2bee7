"""The commands as a user runs them."""

import json
import os
import resource
import signal

import psutil
import pytest

from tests.support import command, eventually, fetch, free_port, result_of, settings, started, total

SHORT = settings(
    {"run.duration": 1, "run.warmup": 0, "workload.rate": 100, "workload.service.mean": "50ms"}
)
LONG = settings(
    {"run.duration": "1h", "run.warmup": 0, "workload.rate": 100, "workload.service.mean": "50ms"}
)


def gone(processes):
    def is_gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(is_gone, processes))


def test_a_run_beside_a_users_own_modules_gives_the_whole_ladder(tmp_path):
    for name in ("policies", "workers", "dispatcher"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    result = result_of("run", "power-of-d", *SHORT, "--out", "out", cwd=tmp_path)
    assert result == json.loads((tmp_path / "out/result.json").read_text())
    names = [rung["name"] for rung in result["ladder"]]
    assert names == ["theory", "size", "messages", "sample", "live"]
    free, twin = (rung["metrics"]["response_mean"]["value"] for rung in result["ladder"][1:3])
    assert twin - free == pytest.approx(4 * result["emulator"]["latency"], rel=0.2)
    assert result["counts"]["completed"] > 50


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP, signal.SIGKILL])
def test_no_child_outlives_the_driver(tmp_path, number):
    port = free_port()
    with started("run", "jiq", *LONG, "--metrics-port", port, "--out", tmp_path) as driver:
        eventually(lambda: total(f"http://127.0.0.1:{port}", "lbemu_tasks_total") > 80)
        children = psutil.Process(driver.pid).children()
        driver.send_signal(number)
        output, errors = driver.communicate(timeout=60)
    assert len(children) >= 2
    eventually(lambda: gone(children))
    assert "Traceback" not in errors
    if number != signal.SIGKILL:
        stored = json.loads((tmp_path / "result.json").read_text())
        assert (driver.returncode, stored["partial"]) == (130, True)
        assert stored["counts"]["completed"] == stored["counts"]["offered"] > 0
        assert "was interrupted" in output


@pytest.mark.slow
def test_a_plugin_that_raises_live_is_pointed_at(tmp_path):
    (tmp_path / "policies.py").write_text(
        "import lbemu\nclass Mine(lbemu.Policy):\n    def place(self, job, reports):\n"
        "        print('noise')\n        return [{}['missing'] if self.now > 0.3 else 0]\n"
    )
    done = command("run", "jiq", *SHORT, "--set", "policy.name=policies.py", "--json", cwd=tmp_path)
    assert (done.returncode, done.stdout) == (1, "")
    assert "policies.py:5: in place: KeyError" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "missing.toml"], "missing.toml: no such file"),
        (["run", "jiq", "--set", "policy.name=jqi"], "did you mean 'jiq'"),
        (["run", "jiq", "--set", "workload.rate=-1"], "workload.rate: must be above 0"),
        (["run", "jiq", "--set", "network.latency=20us"], "network.latency: 20 us of real time"),
        (["run", "jiq", "--workers", "ftp://x"], "--workers ftp://x: write an address like"),
        (["simulate", "jiq", "--precision", "tight"], "--precision tight"),
        (["worker", "--host", "0.0.0.0"], "needs a shared token"),
        (["scenarios", "jig"], "did you mean 'jiq'"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(arguments, message):
    done = command(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert done.stderr.count("\n") == 1


def test_too_few_open_files_are_noticed_before_the_start():
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256))

    done = command("run", "power-of-d", preexec_fn=limit)
    assert done.returncode == 2
    assert 'set transport = "stream"' in done.stderr


@pytest.mark.slow
def test_a_low_soft_limit_on_open_files_is_raised():
    def limit():
        resource.setrlimit(
            resource.RLIMIT_NOFILE, (64, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
        )

    changes = settings({"workload.service": "1s", "workload.rate": 200})
    result = result_of("run", "power-of-d", *SHORT[:4], *changes, preexec_fn=limit)
    assert (result["counts"]["failed"], result["partial"]) == (0, False)


def test_an_unstable_scenario_warns_first_and_fails_the_check():
    done = command(
        "simulate", "jiq", "--check", *settings({"workload.load": 1.2, "run.duration": 1})
    )
    assert done.returncode == 3
    assert done.stderr.startswith("jiq: warning: Queues will grow without bound")
    assert "Verdict: unstable" in done.stdout


@pytest.mark.slow
def test_a_closed_output_loses_no_result(tmp_path):
    with started("simulate", "jiq", "--out", tmp_path) as process:
        process.stdout.close()
        assert process.wait(60) == 0
    assert (tmp_path / "result.json").exists()


@pytest.mark.slow
def test_names_stay_text_in_the_terminal():
    name = "[red]<b>x</b>\\u001b[2J"
    changes = settings({"name": f'"{name}"', "workload.classes.0.name": '"[/bold]"'})
    done = command("predict", "vm-sizes", *changes, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "[red]<b>x</b>\\x1b[2J" in done.stdout
    assert "[/bold]" in done.stdout


@pytest.mark.slow
def test_serve_answers_clients_and_reports_when_stopped():
    port = free_port()
    url = f"http://127.0.0.1:{port}/v1/jobs"

    def post(body):
        return fetch(url, body if isinstance(body, bytes) else json.dumps(body).encode())[0]

    with started("serve", "power-of-d", *SHORT, "--port", port, "--json") as server:
        assert url in server.stderr.readline()
        assert post(b"") == 200
        assert post({"tasks": [{"service": 0.05, "size": 1}, {"service": 0}]}) == 200
        assert post({"tasks": [{"service": 0.05, "size": 7}]}) == 503
        for bad in (b"{", b"\xff", {"tasks": []}, {"tasks": [{"service": -1}]}, {"task": 1}):
            assert post(bad) == 400
        assert post({"tasks": [{"service": 0}] * 10_001}) == 413
        server.send_signal(signal.SIGINT)
        output, _ = server.communicate(timeout=60)
    result = json.loads(output)
    assert server.returncode == 0
    assert result["counts"] == {
        "offered": 4,
        "completed": 3,
        "blocked": 1,
        "failed": 0,
        "timed_out": 0,
    }
    assert result["metrics"]["probes_per_task"]["value"] == 2
