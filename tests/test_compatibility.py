"""Folders and plug-ins from release 0.1 must keep working. See fixtures/README.md."""

import json
import logging
import math
import shutil

import pytest

import lbemu
from lbemu.results.store import as_json, read
from tests.fixtures import FORMAT_1
from tests.support import command

PLUGINS = FORMAT_1.parent / "plugins-0.1"
EXPECTED = json.loads((PLUGINS / "expected.json").read_text())
RESULT_FOLDERS = ["run", "simulate", "predict", "sweep", "sweep-with-points"]
HOOKS = "start probe place pushes on_report on_settled on_leave on_join listed predict"


def assert_kept(stored, loaded, path="result"):
    """A later release may add fields, but may not drop or change any."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert key in loaded, f"{path}.{key}"
            assert_kept(value, loaded[key], f"{path}.{key}")
    elif isinstance(stored, list):
        for index, pair in enumerate(zip(stored, loaded, strict=True)):
            assert_kept(*pair, f"{path}.{index}")
    else:
        assert loaded == stored, path


@pytest.mark.parametrize("name", RESULT_FOLDERS)
def test_a_stored_folder_opens_with_every_field(name):
    stored = json.loads((FORMAT_1 / name / "result.json").read_text())
    loaded = json.loads(as_json(read(FORMAT_1 / name)))
    assert_kept(stored if isinstance(stored, list) else [stored], loaded)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["simulate", "predict", "sweep-with-points"])
def test_a_stored_folder_gives_a_report(tmp_path, name):
    folder = shutil.copytree(FORMAT_1 / name, tmp_path / name)
    done = command("report", folder)
    assert done.returncode == 0, done.stderr
    assert "power-of-d" in (folder / "report.html").read_text()


@pytest.mark.parametrize("name", ["run", "simulate", "predict", "size"])
def test_a_stored_scenario_loads_and_runs(name):
    path = FORMAT_1 / name / "scenario.toml"
    if name != "size":  # The next test checks the scenario of a size answer.
        stored = json.loads((FORMAT_1 / name / "result.json").read_text())["scenario"]
        assert_kept(stored, json.loads(json.dumps(lbemu.load(path).to_dict())))
    short = lbemu.load(path, {"run.warmup": 0, "run.duration": 1})
    assert lbemu.simulate(short, ladder=False).counts.completed > 0


def test_the_scenario_of_a_size_answer_still_meets_its_target():
    answer = json.loads((FORMAT_1 / "size/result.json").read_text())
    scenario = lbemu.load(FORMAT_1 / "size/scenario.toml")
    assert {kind.name: kind.count for kind in scenario.servers} == answer["kinds"]
    blocking = lbemu.predict(scenario).metrics["blocking"].value
    assert 0.049 < blocking <= answer["target"]["blocking"]


def with_plugin(policy, changes=None):
    scenario = lbemu.load(PLUGINS / "scenario.toml", {"policy": policy, **(changes or {})})
    return lbemu.simulate(scenario, ladder=False)


@pytest.mark.slow
def test_every_documented_hook_is_called(caplog):
    with caplog.at_level(logging.DEBUG, "every_hook"):
        with_plugin({"name": "every_hook.py", "push": "idle"}, {"run.duration": 10})
    assert set(caplog.messages) >= set(HOOKS.split())


@pytest.mark.slow
@pytest.mark.parametrize("old", EXPECTED, ids=lambda old: "-".join(old["policy"].values()))
def test_a_plugin_gives_the_numbers_that_it_gave_in_the_release(old):
    """A later release may draw another sample, so each number may differ by 5 standard errors.

    With standard errors from 20 or more batches, the false-alarm rate is about 1e-4 a number.
    """
    new = with_plugin(old["policy"], {"run.replications": 1})
    counts, offered = new.counts, old["counts"]["offered"]
    assert abs(counts.offered - offered) <= 5 * math.sqrt(2 * offered)
    assert counts.failed == old["counts"]["failed"]
    assert counts.completed + counts.blocked + counts.failed == counts.offered
    values = {name: new.metrics[name].value for name in old["metrics"]}
    assert values["blocking"] == pytest.approx(counts.blocked / counts.offered)
    for name, estimate in old["metrics"].items():
        standard_error = math.sqrt(2) * (estimate["high"] - estimate["low"]) / 4
        assert abs(values[name] - estimate["value"]) <= 5 * standard_error, name
