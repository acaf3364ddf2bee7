"""Replications on several cores."""

import pytest

import lbemu
from lbemu.engines import process_pool, replications, run_length
from lbemu.engines.experiment import Experiment
from lbemu.engines.progress import silent
from lbemu.studies.sizing.measurements import measure_size
from lbemu.studies.sizing.target import P99, Target

BRIEF = {
    "workload.load": 0.5,
    "servers.0.count": 20,
    "run.warmup": 1,
    "run.duration": 3,
    "run.replications": 3,
}


@pytest.fixture
def on_cores(monkeypatch):
    """Calls a function with so many cores. Returns its value, and the processes that it started."""
    started, child = [], process_pool._ChildProcess
    monkeypatch.setattr(replications, "MIN_TASKS_IN_PARALLEL", 0)
    monkeypatch.setattr(process_pool, "_ChildProcess", lambda: started.append(1) or child())

    def call(cores, function):
        monkeypatch.setenv("LBEMU_CORES", str(cores))
        started.clear()
        return function(), len(started)

    return call


def test_results_and_sizing_figures_do_not_depend_on_the_cores(on_cores):
    experiment = Experiment(lbemu.load("jiq", BRIEF))
    target = Target({P99: 5.0})
    (one, none), (two, children) = (
        on_cores(cores, lambda: measure_size(experiment, target, silent)) for cores in (1, 2)
    )
    assert (none, children) == (0, 2)
    assert one == two
    assert {P99, "response_mean"} <= set(one.figures)


def test_a_plugin_that_fails_in_another_process_is_reported_as_usual(on_cores, tmp_path):
    file = tmp_path / "broken.py"
    file.write_text(
        "import lbemu\nclass Broken(lbemu.Policy):\n    def place(self, job, reports): 1 / 0"
    )
    scenario = lbemu.load("power-of-d", BRIEF | {"policy": {"name": str(file)}})
    with pytest.raises(lbemu.RunError, match=r"broken\.py:3: .*ZeroDivisionError"):
        on_cores(2, lambda: lbemu.simulate(scenario))


@pytest.mark.slow
def test_precision_adds_replications_to_a_long_run(monkeypatch):
    monkeypatch.setattr(run_length, "MIN_TASKS_TO_REPLICATE", 1000)
    changes = {"servers.0.count": 20, "workload.load": 0.5, "run": {"duration": 2}}
    result = lbemu.simulate(lbemu.load("jiq", changes), precision=0.015, ladder=False)
    assert result.replications > 1
    again = lbemu.simulate(lbemu.load("jiq", changes | {"run": result.scenario["run"]}))
    assert again.metrics == result.metrics


def test_a_bad_number_of_cores_is_refused(monkeypatch):
    monkeypatch.setenv("LBEMU_CORES", "two")
    with pytest.raises(lbemu.InputError, match="LBEMU_CORES: give a whole number"):
        process_pool.available_cores()
