import pytest
from msgspec.structs import astuple, replace

from lbemu.results import display_tables, metrics
from lbemu.results.formatting import figure
from lbemu.results.result import Counts
from lbemu.results.store import read
from lbemu.results.verdict import judge
from lbemu.theory.prediction import Estimate
from tests.fixtures import FORMAT_1


@pytest.fixture
def run():
    return read(FORMAT_1 / "run")[0]


def test_a_new_metric_gets_a_row_and_a_share_is_split_by_class(run, monkeypatch):
    new = metrics.Metric("novel", "novel share", "share", metrics.Ratio("a", "b"), per_class=True)
    monkeypatch.setattr(metrics, "_ALL", (*metrics._ALL, new))
    monkeypatch.setitem(metrics.METRICS, "novel", new)
    classes = {"small": {"novel": Estimate(0.125)}, "large": {"novel": Estimate(0.5)}}
    result = replace(run, metrics=run.metrics | {"novel": Estimate(0.25)}, classes=classes)
    for complete in (False, True):
        rows = [row[:2] for row in display_tables.metrics_table(result, complete).rows[-3:]]
        assert rows == [["novel share", "0.25"], ["  small", "0.125"], ["  large", "0.5"]]


def test_a_new_outcome_joins_the_sum_of_tasks(run, monkeypatch):
    class MoreCounts(Counts, frozen=True):
        given_up: int = 1200

    monkeypatch.setattr(display_tables, "OUTCOMES", (*display_tables.OUTCOMES, "given_up"))
    text = display_tables.facts(replace(run, counts=MoreCounts(*astuple(run.counts))))["Tasks"]
    assert text.startswith(
        f"{run.counts.offered:,} offered = {run.counts.completed:,} completed + "
    )
    assert text.endswith(" + 1,200 given up")


@pytest.mark.parametrize(
    ("metric", "verdict"),
    [("blocking", "agrees"), ("utilization", "agrees"), ("response_p99", "differs")],
)
def test_the_tolerance_follows_from_the_unit(metric, verdict):
    assert judge(metric, Estimate(0.54, 0.539, 0.541), 0.5) == verdict


@pytest.mark.parametrize(
    ("metric", "value", "text"),
    [("response_p99", 0.9996, "1 s"), ("response_p99", 0.00099996, "1 ms"), ("", 999.6, "1,000")],
)
def test_a_figure_that_rounds_up_has_no_exponent(metric, value, text):
    assert figure(metric, value, 3) == text
