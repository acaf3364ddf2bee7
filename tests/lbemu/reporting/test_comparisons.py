"""Sweeps compare policies on errors first, and say what else an operator must know."""

import pytest
from msgspec.structs import replace

import lbemu
from lbemu.reporting import comparison_tables
from lbemu.reporting.chart_style import AxisUnit
from lbemu.reporting.conclusion_text import caveats, conclusion
from lbemu.reporting.result_set import ResultSet
from lbemu.results.display_tables import ladder_table, result_document
from lbemu.results.result import Counts, Result
from lbemu.results.warnings import Code
from lbemu.studies.sweep.coordinator import Sweep
from lbemu.studies.sweep.grid import Point
from lbemu.studies.sweep.point_evaluation import evaluate
from lbemu.theory.prediction import Estimate
from tests.support import scenario

FAILING_POD = {
    "servers": [{"count": 3, "discipline": "fifo", "capacity": 1000}],
    "workload": {"rate": 20, "service": "100ms"},
    "run": {"duration": 100, "warmup": 10},
    "events": [{"at": 5, "action": "crash", "servers": 1, "noticed_after": 1000}],
}
VM_CLASSES = {
    "servers": [{"count": 20, "capacity": 64}, {"count": 10, "capacity": 96}],
    "workload": {
        "load": 0.6,
        "service": {"dist": "exponential", "mean": "2h"},
        "classes": [
            {"name": "small", "share": 70, "size": 2},
            {"name": "medium", "share": 25, "size": 8},
            {"name": "large", "share": 5, "size": 32},
        ],
    },
    "run": {"duration": "40h", "warmup": "10h"},
}


def swept(tables, key, values, changes=None, engine="simulate"):
    def in_this_process(requests, progress):
        for n, request in enumerate(requests):
            yield n, evaluate(request, progress)

    points = [
        Point(scenario({key: one, **(changes or {})}, **tables), {key: one}) for one in values
    ]
    plan = Sweep(points, engine, ladder=False)
    plan.run(in_this_process)
    return plan.results()


def column(table, heading):
    (n,) = [n for n, text in enumerate(table.headings) if text.startswith(heading)]
    return [row[n] for row in table.rows]


def made_up(policy, errors, delay, large=None):
    """Each figure is a value and the half-width of its interval."""

    def figures(errors):
        shares = Estimate(errors[0], max(0, errors[0] - errors[1]), sum(errors))
        mean = Estimate(delay[0], delay[0] - delay[1], sum(delay))
        return {"blocking": shares, "response_mean": mean}

    return Result(
        engine="simulate",
        scenario=scenario(policy={"name": policy}).to_dict(),
        metrics=figures(errors),
        classes={"small": figures(errors), "large": figures(large)} if large else {},
    )


@pytest.mark.slow
def test_the_policy_that_feeds_a_dead_pod_does_not_win_on_delay():
    data = ResultSet(
        swept(FAILING_POD, "policy.name", ["round-robin", "least-request", "peak-ewma"])
    )
    assert conclusion(data).startswith("round-robin has the lowest error rate of 3 policies: 0.333")
    table = comparison_tables.overview(data)
    assert column(table, "error rate")[0].startswith("0.333 [")
    assert column(table, "share of server 0")[0] == "0.333"
    assert all(column(table, "p99 response"))


def test_one_replay_names_no_winner():
    policies, once = ["round-robin", "least-request"], {"run.replications": 1}
    data = ResultSet(swept(FAILING_POD, "policy.name", policies, once))
    assert conclusion(data).startswith("No policy clearly")
    assert "no interval" in column(comparison_tables.differences(data), "error rate")[0]


@pytest.mark.slow
def test_more_servers_at_a_fixed_load_are_said_to_get_more_traffic():
    document = comparison_tables.sweep_document(swept(VM_CLASSES, "servers.0.count", [10, 40]))
    (said,) = [text for text in document.warnings if "workload.rate" in text]
    rates = [0.6 * (64 * count + 960) / (5 * 7200) for count in (10, 40)]
    assert f"from {rates[0]:.4g}/s to {rates[1]:.4g}/s" in said
    assert "for class large" in document.conclusion
    overview, classes, *_ = document.blocks
    assert column(classes, "class") == ["small", "medium", "large"] * 2
    assert all(" h [" in cell for cell in column(overview, "p99 response"))


@pytest.mark.parametrize(
    ("key", "values", "changes"),
    [
        ("servers.0.count", [10, 20], {"workload.rate": 5}),
        ("servers.0.capacity", [10, 20], {}),
        ("workload.load", [0.5, 0.6], {}),
    ],
)
def test_traffic_that_does_not_follow_the_servers_gets_no_warning(key, values, changes):
    results = swept({}, key, values, changes, "predict")
    assert not any(one.warnings_with([Code.TRAFFIC_GROWS]) for one in results)


@pytest.mark.parametrize(
    ("errors", "expected", "is_flagged"),
    [
        ((0.2, 0.01), "random has the lowest blocking", True),
        ((0.12, 0.05), "No policy clearly has the lowest blocking", False),
        ((0.1, 0.01), "jsq has the lowest mean response", False),
    ],
)
def test_a_faster_policy_wins_only_if_it_loses_no_more_tasks(errors, expected, is_flagged):
    data = ResultSet([made_up("random", (0.1, 0.01), (2, 0.1)), made_up("jsq", errors, (1, 0.1))])
    assert conclusion(data).startswith(expected)
    assert any("faster but complete fewer: jsq" in one for one in caveats(data)) == is_flagged


def test_a_winner_that_is_worse_for_one_class_is_said_to_be_so():
    first = made_up("jsq", (0.01, 0.001), (1, 0.1), large=(0.3, 0.01))
    second = made_up("random", (0.02, 0.001), (1, 0.1), large=(0.1, 0.01))
    assert caveats(ResultSet([first, second])) == [
        "For class large, the blocking is lowest under another policy: random."
    ]


def test_a_result_of_release_0_1_gets_its_error_rate_from_its_counts(points):
    old, rival = points[1::2]
    offered, failed = old.counts.offered, old.counts.completed // 2
    counts = Counts(offered, old.counts.completed - failed, old.counts.blocked, failed)
    data = ResultSet([replace(old, counts=counts), rival])
    assert "error_rate" not in old.metrics
    expected = (failed + old.counts.blocked) / offered
    assert column(comparison_tables.overview(data), "error rate")[0] == f"{expected:.3g}"


def test_axes_show_long_times_as_hours_or_days():
    units = [AxisUnit.of_times([seconds]) for seconds in (0.1, 600, 9 * 3600, 7 * 86400)]
    assert [unit.name for unit in units] == ["ms", "s", "h", "days"]
    assert 7 * 86400 * units[-1].factor == pytest.approx(7)


@pytest.mark.slow
def test_having_no_model_is_a_note_and_a_ladder_of_equal_rungs_is_left_out(run):
    result = lbemu.simulate(scenario({"servers.0.concurrency": 2}, policy={"name": "prequal"}))
    document = result_document(result)
    assert document.notes == result.warnings_with([Code.NO_MODEL]) != []
    assert not set(document.notes) & set(document.warnings)
    assert ladder_table(run).rows
    level = [replace(rung, metrics=run.metrics) for rung in run.ladder]
    assert not ladder_table(replace(run, ladder=level)).rows
    assert "messages" in [rung.name for rung in result.ladder]
    assert len(ladder_table(result).rows) == len(result.ladder) - 1
    assert not result.ladder[0].description.startswith("+")


def test_a_sweep_of_predictions_is_for_the_cluster_size_and_marks_any_point_that_is_not():
    batches = {"workload.batch": [1, 8, 16]}
    study = lbemu.sweep(scenario({"servers.0.count": 20}), batches, engine="predict", cores=1)
    data = ResultSet(study)
    single, batched, _ = (data.predicted(n)["response_mean"].value for n in range(3))
    assert batched > 1.2 * single
    assert [data.cluster_of_prediction(n) for n in range(3)] == ["", "", "infinite"]
