import numpy as np
import pytest
from scipy.signal import lfilter

from lbemu.results import intervals, warmup_detection
from lbemu.results.quantiles import DelayHistogram
from lbemu.results.verdict import compare
from lbemu.results.window_aggregates import DelayBins
from lbemu.theory.prediction import Estimate

WINDOWS = 240


def correlated(rng, memory):
    """Unit variance, and a correlation that falls by e in `memory` windows."""
    decay = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - decay**2)], [1, -decay], rng.normal(size=WINDOWS + 500))[500:]


@pytest.mark.parametrize("memory", [0.01, 3, 20])
def test_intervals_cover_the_mean_of_correlated_data(memory):
    """At a true coverage of 94%, fewer than 890 of 1,000 has a chance below 1e-8."""
    rng = np.random.default_rng(1)
    found = [intervals.mean(50 + correlated(rng, memory), np.ones(WINDOWS)) for _ in range(1000)]
    assert 890 <= sum(one.low <= 50 <= one.high for one in found) <= 995


def test_no_event_seen_gives_an_upper_bound():
    none, trials = np.zeros(WINDOWS), np.full(WINDOWS, 100.0)
    assert intervals.share(none, trials) == Estimate(0, 0, pytest.approx(3.689 / 24_000, rel=1e-3))
    assert intervals.share(none, trials, burst_size=10).high == pytest.approx(
        3.689 / 2400, rel=2e-3
    )
    assert intervals.share(trials, trials).high == 1


def test_no_data_gives_no_figure_and_one_datum_no_interval():
    nothing, one = np.zeros(WINDOWS), np.eye(1, WINDOWS)[0]
    assert intervals.mean(nothing, nothing) is intervals.share(nothing, nothing) is None
    assert intervals.mean(3 * one, one) == Estimate(3)


@pytest.mark.parametrize("scale", [2.2e-4, 1.0, 3e4])
def test_percentiles_are_as_exact_as_sorting_at_any_scale(scale):
    delays = np.random.default_rng(1).exponential(scale, (WINDOWS, 500))
    bins = DelayBins(scale)
    counts = np.array([np.bincount(bins.of(row), minlength=bins.COUNT) for row in delays], float)
    found = DelayHistogram(counts, bins, delays.min(), delays.max())
    for level in (0.5, 0.99, 0.999):
        estimate = found.quantile(level)
        assert estimate.value == pytest.approx(np.quantile(delays, level), rel=0.012)
        assert estimate.low < estimate.value < estimate.high
    assert found.quantile(1 - 1e-6) is None


def test_warmup_outlasts_the_transient_and_drift_is_seen_only_with_it():
    rng = np.random.default_rng(1)
    steps = np.arange(WINDOWS)
    steady = [10 + 0.1 * correlated(rng, 2) for _ in range(200)]
    starting = [one - 10 * np.exp(-steps / 8) for one in steady]
    assert min(map(warmup_detection.windows_to_skip, starting)) > 5 * 8
    assert all(map(warmup_detection.is_drifting, starting))
    assert all(warmup_detection.is_drifting(one + steps / 100) for one in steady)
    assert not any(map(warmup_detection.is_drifting, steady))


@pytest.mark.parametrize(
    ("sojourn", "blocking", "offered", "verdict"),
    [
        ((2.0, 1.9, 2.1), (0.1, 0.09, 0.11), 9999, "agrees"),
        ((2.09, 2.08, 2.1), (0.1, 0.09, 0.11), 9999, "agrees"),
        ((2.2, 2.11, 2.3), (0.1, 0.09, 0.11), 9999, "differs"),
        ((2.0, 1.0, 4.0), (0.2, 0.12, 0.3), 9999, "differs"),
        ((2.0, 1.5, 2.7), (0.1, 0.09, 0.11), 9999, "inconclusive"),
        ((2.0, 1.9, 2.1), (0.0, 0.0, 0.2), 9999, "inconclusive"),
        ((2.0, None, None), (0.1, 0.09, 0.11), 9999, "inconclusive"),
        ((2.0, 1.9, 2.1), (0.1, 0.09, 0.11), 50, "inconclusive"),
    ],
)
def test_verdicts(sojourn, blocking, offered, verdict):
    measured = {"sojourn_mean": Estimate(*sojourn), "blocking": Estimate(*blocking)}
    predicted = {"sojourn_mean": Estimate(2.0), "blocking": Estimate(0.1)}
    found, reasons = compare(measured, predicted, offered)
    assert (found, bool(reasons)) == (verdict, verdict != "agrees")
