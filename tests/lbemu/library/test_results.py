"""Sweeps from Python, and results as tables, plots, text and files."""

import csv
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from msgspec.structs import replace

import lbemu
from lbemu.engines import process_pool
from lbemu.engines.progress import silent
from lbemu.studies.papers import catalogue
from lbemu.studies.papers.comparison_rows import ExperimentOutput, Published, result_row
from tests.fixtures import AWKWARD_NAMES, FORMAT_1
from tests.support import SMALL, scenario

SHORT = SMALL | {
    "servers": [{"count": 10, "discipline": "fifo", "capacity": 3}],
    "run": {"warmup": 5, "duration": 20},
}
LOSSY = {
    "servers.0.capacity": 1,
    "workload.classes": [{"name": name} for name in ("=1+1", "NA", "007")],
}


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    def here(pool, pieces, progress):
        for position, work in enumerate(pieces):
            yield position, process_pool.value_or_failure(pool.function, work, silent)

    monkeypatch.setattr(process_pool.ProcessPool, "__call__", here)


@pytest.fixture(scope="module")
def result():
    return lbemu.simulate(lbemu.load(SHORT, LOSSY), ladder=False, records=True)


@pytest.fixture
def study():
    """Power-of-d at loads 0.9 and 1.1, and then jiq at the same."""
    return lbemu.read(FORMAT_1 / "sweep")


def axes():
    return Figure().add_subplot()


def test_a_sweep_gives_what_its_points_give_alone():
    study = lbemu.sweep(SHORT, {"policy.d": np.arange(1, 4)}, {"seed": np.int8(4)}, ladder=False)
    alone = lbemu.simulate(lbemu.load(SHORT, {"policy.d": 3, "seed": 4}), ladder=False)
    assert [one.varied for one in study] == [{"policy.d": d} for d in (1, 2, 3)]
    assert study[-1].metrics == alone.metrics
    frame = study.to_frame()
    assert frame["policy.d"].tolist() == [1, 2, 3]
    assert frame["response_mean_high"][2] == alone.metrics["response_mean"].high
    theory = alone.prediction.for_this_size.metrics["response_mean"].value
    assert frame["response_mean_predicted"][2] == theory


def test_a_slice_is_compared_with_its_own_first_result():
    study = lbemu.sweep(SHORT, {"policy.d": [1, 2, 3]}, engine="predict")
    second, third = study[1:]
    gap = third.metrics["response_mean"].value - second.metrics["response_mean"].value
    assert second.difference is None
    assert third.difference.metrics["response_mean"].value == pytest.approx(gap)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({}, {}, "give each key with its values"),
        ({"policy": "jiq"}, {}, "policy: give a list of values"),
        ({"seed": np.int64(1)}, {}, "seed: give a list of values"),
        ({"seed": []}, {}, "has no values"),
        ({"seed": range(10**9)}, {}, "1,000,000,000 points"),
        ({"seed": [1]}, {"engine": "simulation"}, "did you mean 'simulate'"),
        ({"seed": [1]}, {"cores": 0}, "cores: must be at least 1"),
        ({"seed": [1]}, {"records": True}, "needs a folder"),
    ],
)
def test_a_bad_sweep_is_refused(vary, options, message):
    with pytest.raises(lbemu.InputError, match=message):
        lbemu.sweep(SHORT, vary, **options)


def test_a_failed_or_interrupted_sweep_keeps_its_other_points():
    class Fragile(lbemu.Policy):
        stops: bool = False

        def place(self, job, reports):
            raise KeyboardInterrupt if self.stops else ZeroDivisionError

    with pytest.warns(RuntimeWarning, match="1 of 2 points failed.*ZeroDivisionError"):
        study = lbemu.sweep(SHORT, {"policy": ["random", Fragile]}, ladder=False)
    assert study.to_frame()["response_mean"].isna().tolist() == [False, True]
    with pytest.warns(UserWarning, match="left out as unfinished: Fragile"):
        study.plot(ax=axes())
    with pytest.raises(lbemu.Interrupted) as stop:
        lbemu.sweep(SHORT, {"policy": ["random", Fragile]}, {"policy.stops": True}, ladder=False)
    assert [one.partial for one in stop.value.result] == [False, True]


def test_an_unstable_result_shows_no_figures_to_quote(result):
    unstable = replace(result, verdict="unstable")
    assert np.isnan(unstable.to_frame("summary")["response_mean"][0])
    assert "response" in repr(result)
    assert "response" not in repr(unstable)


def test_the_tasks_add_up_to_the_figures(result):
    tasks = result.to_frame("tasks")
    assert len(tasks) == result.counts.offered
    assert (tasks["outcome"] == "blocked").sum() == result.counts.blocked > 0
    assert tasks["response"].mean() == pytest.approx(result.metrics["response_mean"].value)
    assert result == lbemu.simulate(lbemu.load(SHORT, LOSSY), ladder=False)
    with pytest.raises(lbemu.InputError, match="add records=True"):
        replace(result).to_frame("tasks")


@pytest.mark.parametrize("file_format", ["csv", "parquet"])
def test_what_is_saved_is_read_back(result, tmp_path, file_format):
    if file_format == "parquet":
        pytest.importorskip("pyarrow")
    again = lbemu.read(lbemu.save(result, tmp_path, records=file_format))
    assert again == result
    pd.testing.assert_frame_equal(again.to_frame("tasks"), result.to_frame("tasks"))
    with pytest.raises(lbemu.InputError, match=r"holds result\.json"):
        lbemu.save(result, tmp_path)


def test_tasks_that_another_run_has_replaced_are_not_returned(result, tmp_path):
    stored = lbemu.read(lbemu.save(result, tmp_path))
    lbemu.save([result, result], tmp_path, force=True)
    with pytest.raises(lbemu.InputError, match="has changed since the result was read"):
        stored.to_frame("tasks")


def test_a_stored_sweep_resumes_and_has_the_tasks_of_each_point(tmp_path):
    first, second = (
        lbemu.sweep(SHORT, {"seed": [1, 2]}, ladder=False, out=tmp_path, records=True)
        for _ in range(2)
    )
    assert (first.reused, second.reused) == (0, 2)
    assert lbemu.read(tmp_path) == second == first
    assert len(second[1].to_frame("tasks")) == second[1].counts.offered
    sizes = second.to_frame("tasks").groupby("result").size()
    assert sizes.tolist() == [one.counts.offered for one in second]


def test_the_metrics_table_is_the_stored_csv(study, tmp_path):
    with (lbemu.save(study, tmp_path) / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    frame = study.to_frame("metrics")
    assert list(frame) == list(rows[0])
    assert frame["value"].tolist() == [float(row["value"]) for row in rows]


def test_the_series_and_the_servers_are_tables(result):
    assert result.to_frame("series")["time"].tolist() == result.series.time
    assert result.to_frame("servers")["share"].sum() == pytest.approx(1)


def test_without_pandas_the_message_names_the_extra(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"pip install 'lbemu\[pandas\]'"):
        result.to_frame()


@pytest.mark.parametrize("metric", ["blocking", "utilization"])
def test_a_plot_has_the_studys_own_numbers(study, metric):
    ax = axes()
    assert study.plot(metric, ax=ax) is ax
    drawn = {tuple(bars.lines[0].get_xydata()[0]) for bars in ax.containers}
    assert drawn == {(one.varied["workload.load"], one.metrics[metric].value) for one in study}
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("workload.load", metric)


def test_differences_are_drawn_against_the_numeric_key():
    vary = {"workload.load": np.arange(0.5, 0.85, 0.1), "policy": ["random", "power-of-d"]}
    study = lbemu.sweep(SMALL, vary, seed=3, ladder=False, cores=1)
    axes = study.plot("response_mean", kind="difference", ax=Figure().subplots())
    drawn = {one[0].get_xdata()[0]: one[0].get_ydata()[0] for one in axes.containers}
    gaps = [one.difference.metrics["response_mean"].value for one in study if one.difference]
    assert drawn == pytest.approx(dict(zip([0.5, 0.6, 0.7, 0.8], gaps, strict=True)))
    assert axes.get_ylim()[0] < min(gaps) < 0


def test_a_plot_with_several_panels_needs_as_many_axes():
    vary = {"policy.d": [1, 2], "workload.load": [0.5, 0.6], "servers.0.speed": [1, 2]}
    study = lbemu.sweep(SHORT, vary, engine="predict")
    with pytest.raises(lbemu.InputError, match="has 2 panels"):
        study.plot(ax=axes())
    panels = study.plot(x="servers.0.speed", ax=Figure().subplots(1, 2))
    assert [one.get_xlabel() for one in panels] == ["servers.0.speed"] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "blocing"}, "did you mean 'blocking'"),
        ({"kind": "classes"}, "have no classes chart; the kinds that they have: curve"),
        ({"x": "policy"}, "unknown numeric key 'policy'"),
        ({"ax": 3}, "ax must be matplotlib axes"),
    ],
)
def test_a_chart_that_cannot_be_drawn_is_refused(study, options, message):
    with pytest.raises(lbemu.InputError, match=message):
        study.plot(**options)


def test_a_sizing_answer_is_a_table_and_a_plot(tmp_path):
    answer = lbemu.read(FORMAT_1 / "size")
    row = answer.to_frame().set_index("servers").loc[answer.servers]
    assert row["predicted"] <= row["target"] == answer.target["blocking"]
    assert answer.plot(ax=axes()).get_xlabel() == "servers"
    assert lbemu.read(lbemu.save(answer, tmp_path)) == answer


@pytest.mark.parametrize("name", ["run", "predict", "sweep", "size"])
def test_an_answer_has_a_short_repr_and_shows_its_tables(name):
    answer = lbemu.read(FORMAT_1 / name)
    assert len(repr(answer)) < 250
    assert "blocking" in str(answer)
    assert "<table" in answer._repr_html_()


def test_names_stay_text_in_a_notebook():
    scenario = lbemu.load(SHORT, {"name": AWKWARD_NAMES[0]})
    result = lbemu.predict(scenario)
    for shown in (scenario, result, lbemu.Study([result])):
        assert "&lt;b&gt;x" in shown._repr_html_()
        assert "<b>x" not in shown._repr_html_()


def test_names_stay_text_in_a_plot():
    names = (r"$\nope$", "$a_$")
    ax = lbemu.Study(lbemu.predict(SHORT | {"name": name}) for name in names).plot(ax=axes())
    ax.figure.draw_without_rendering()  # Either name is an error as mathtext.
    assert [one.get_text().replace(r"\$", "$") for one in ax.get_yticklabels()] == list(names)


def test_a_report_goes_to_the_file_named_and_replaces_no_other(tmp_path):
    theory = lbemu.predict(SHORT)
    assert lbemu.report(theory, tmp_path / "a.html", figures="svg") == tmp_path / "a.html"
    assert list((tmp_path / "a-figures").glob("*.svg"))
    (tmp_path / "b.html").write_text("mine")
    for name, message in (("b.html", "was not made by"), ("c.pdf", "is an HTML page")):
        with pytest.raises(lbemu.InputError, match=message):
            lbemu.report(theory, tmp_path / name)
    assert (tmp_path / "b.html").read_text() == "mine"


def test_a_paper_is_reproduced_and_stored(monkeypatch, tmp_path):
    def experiment(runner):
        result = runner.simulate("", {0: runner.with_tasks(runner.scenario("two-slots"), 300)})[0]
        return ExperimentOutput([result_row("Table", "", "blocking", result, Published(0.99))])

    paper = catalogue.Paper(name="toy", authors="", title="", covers="", experiments=[experiment])
    monkeypatch.setattr(catalogue, "PAPERS", [paper])
    found = lbemu.reproduce("toy", seed=np.int64(3), out=tmp_path)
    assert found.rows[0].simulated == lbemu.read(tmp_path).metrics["blocking"]
    assert "0 agree, 1 differ" in repr(found)


def test_progress_can_go_to_a_function(capsys):
    stages = []
    lbemu.simulate(SHORT, ladder=False, progress=lambda stage, done: stages.append(stage))
    assert "simulating" in stages
    assert capsys.readouterr() == ("", "")


def test_importing_lbemu_and_its_command_line_loads_nothing_heavy():
    heavy = {"numpy", "scipy", "matplotlib", "pandas", "cloudpickle", "aiohttp", "IPython"}
    code = f"import sys, lbemu.cli; print({heavy} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-P", "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("records", [True, False, None, "csv"])
def test_save_takes_the_values_of_records_that_simulate_takes(tmp_path, records):
    result = lbemu.simulate(scenario({"run.duration": 5}), records=True, ladder=False)
    lbemu.save(result, tmp_path, records=records)
    assert (tmp_path / "tasks.csv").exists() == bool(records)
