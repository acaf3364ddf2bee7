"""The theory of `lifo` follows from its traits alone."""

import pytest
from msgspec.structs import replace
from pytest import approx
from theory_cases import EXPONENTIAL, kind, power_of, scenario

import lbemu
from lbemu.theory import predict
from lbemu.theory.metrics import PERCENTILES

ERLANG = {"dist": "erlang", "mean": 1, "phases": 3}


def without_percentiles(found):
    return replace(
        found,
        metrics={name: one for name, one in found.metrics.items() if name not in PERCENTILES},
        alternatives={name: without_percentiles(one) for name, one in found.alternatives.items()},
    )


@pytest.mark.parametrize("rule", ["random", power_of(2), "jsq", "jiq", "least-request"])
@pytest.mark.parametrize("capacity", [None, 4])
@pytest.mark.parametrize("service", [EXPONENTIAL, ERLANG])
def test_single_tasks_have_the_same_prediction_as_on_fifo(rule, capacity, service):
    lifo, fifo = (
        predict(scenario(kind(100, name, capacity), rule, 0.8, service=service))
        for name in ("lifo", "fifo")
    )
    assert lifo == without_percentiles(fifo)


@pytest.mark.parametrize("rule", [power_of(2), "batch-filling", "batch-sampling"])
def test_batches_have_no_job_delay(rule):
    lifo, fifo = (
        predict(scenario(kind(500, name), rule, 0.7, batch=4)) for name in ("lifo", "fifo")
    )
    del fifo.metrics["job_response_mean"]
    assert lifo.metrics == without_percentiles(fifo).metrics


def test_the_exact_model_matches_a_simulation():
    run = {"warmup": 50, "duration": 3000}
    case = scenario(kind(20, "lifo", 4), "random", 0.9, service=ERLANG, run=run)
    predicted, result = predict(case), lbemu.simulate(case)
    assert predicted.accuracy == "exact"
    for name in ("blocking", "sojourn_mean", "utilization"):
        seen = result.metrics[name]
        # Twice the 95% interval, which each metric exceeds by chance about once in a thousand.
        assert seen.value == approx(predicted.metrics[name].value, abs=seen.high - seen.low), name
    assert result.occupancy[0] == approx(predicted.occupancy[0], abs=0.015)
