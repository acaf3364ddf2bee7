import csv
import json
import re

import pytest
from msgspec.structs import replace

import lbemu
from lbemu.errors import InputError, RunError
from lbemu.results.store import Store, as_json, atomic_write, read
from tests.fixtures import FORMAT_1
from tests.support import scenario


@pytest.fixture(scope="module")
def result():
    classes = [{"name": "=1+1"}, {"name": "a\r=2"}]
    return lbemu.simulate(
        scenario({"workload.classes": classes, "name": "@x", "servers.0.capacity": 3}),
        ladder=False,
    )


def names(folder):
    return {file.name for file in folder.iterdir()}


def covers(read_back, stored):
    """Later versions may add fields, and may drop or change none."""
    if isinstance(stored, dict):
        return all(key in read_back and covers(read_back[key], one) for key, one in stored.items())
    if isinstance(stored, list):
        return len(stored) == len(read_back) and all(map(covers, read_back, stored))
    return read_back == stored


def test_format_1_always_opens():
    (run,), points = read(FORMAT_1 / "run"), read(FORMAT_1 / "sweep")
    assert [rung.name for rung in run.ladder] == ["theory", "size", "messages", "live"]
    assert (points[3].varied, points[3].difference.against) == (
        {"policy": "jiq", "workload.load": 1.1},
        1,
    )
    for name, results in (("run", run), ("sweep", points)):
        stored = json.loads((FORMAT_1 / name / "result.json").read_text())
        assert covers(json.loads(as_json(results)), stored)
    assert lbemu.load(FORMAT_1 / "run/scenario.toml").server_count == 40


def test_a_stored_result_reads_back_and_its_scenario_repeats_it(tmp_path, result):
    Store(tmp_path).save(result)
    assert as_json(read(tmp_path)) == as_json([result])
    assert (
        lbemu.simulate(lbemu.load(tmp_path / "scenario.toml"), ladder=False).to_dict()
        == result.to_dict()
    )


def test_the_table_has_a_row_for_each_figure_and_no_formula(tmp_path, result):
    Store(tmp_path).save(replace(result, partial=True, varied={"seed": 1, "workload.load": 0.7}))
    with (tmp_path / "results.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(result.metrics) + 2 * 4
    assert {row["class"] for row in rows} == {"", "'=1+1", r"a\r=2"}
    own = result.metrics["blocking"]
    assert rows[0] == {
        "result": "0",
        "scenario": "'@x",
        "engine": "simulate",
        "policy": "power-of-d",
        "parameters": "d = 2, replacement = false, rank = vacancy",
        "seed": "1",
        "verdict": result.verdict,
        "partial": "true",
        "workload.load": "0.7",
        "class": "",
        "metric": "blocking",
        "value": repr(own.value),
        "low": repr(own.low),
        "high": repr(own.high),
        "predicted": repr(result.prediction.for_this_size.metrics["blocking"].value),
    }


def test_an_earlier_result_is_replaced_only_by_force_and_then_wholly(tmp_path, result):
    Store(tmp_path).save(result)
    for name in ("tasks.csv", "notes.txt"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match="--force"):
        Store(tmp_path)
    Store(tmp_path, overwrite=True).save([result, result])
    assert names(tmp_path) == {"result.json", "results.csv", "server-loads.csv", "notes.txt"}


def test_two_runs_into_one_folder_both_keep_their_files(tmp_path, result):
    first, second = Store(tmp_path), Store(tmp_path)
    with (
        atomic_write(first.claim("tasks.csv")) as one,
        atomic_write(second.claim("tasks.csv")) as other,
    ):
        one.write_text("first")
        other.write_text("second")
    assert {file.read_text() for file in tmp_path.glob("tasks*.csv")} == {"first", "second"}
    paths = first.save(result), second.save(replace(result, verdict="differs"))
    assert [read(path)[0].verdict for path in paths] == [result.verdict, "differs"]


def test_a_write_that_fails_leaves_the_earlier_file(tmp_path):
    (path := tmp_path / "result.json").write_text("earlier")
    with pytest.raises(RunError, match="No space left"), atomic_write(path) as draft:
        draft.write_text("half")
        raise OSError(28, "No space left on device")
    assert (names(tmp_path), path.read_text()) == ({"result.json"}, "earlier")


def test_a_folder_that_cannot_be_used_is_refused_before_the_run(tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "results.csv").mkdir()
    for folder in (tmp_path / "file", tmp_path / "file/below", tmp_path / ("x" * 300), tmp_path):
        with pytest.raises(InputError, match="name another folder"):
            Store(folder, overwrite=True)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda one: one | {"format": 2, "metrics": "new"}, "upgrade lbemu"),
        (lambda one: [], "the list is empty"),
        (lambda one: one | {"scenario": {"name": "x"}}, "is not a result"),
        (lambda one: one | {"series": one["series"] | {"rate": []}}, "differ in length"),
        (lambda one: one | {"difference": {"against": 1, "metrics": {}}}, "no position"),
        (lambda one: "text", "is not a result"),
    ],
)
def test_a_damaged_result_is_bad_input(tmp_path, result, damage, message):
    (tmp_path / "result.json").write_text(json.dumps(damage(result.to_dict())))
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path)


def test_a_folder_without_a_result_says_what_to_do(tmp_path):
    with pytest.raises(InputError, match="name a folder that --out wrote"):
        read(tmp_path)
    (tmp_path / "points").mkdir()
    with pytest.raises(InputError, match="run it again"):
        read(tmp_path)
