"""Every figure of a prediction means what the simulator means by it."""

import numpy as np
import pytest
from pytest import approx
from theory_cases import classes, halves, kind, policy, power_of, scenario

import lbemu
from lbemu import theory

RUN = {"warmup": 30, "duration": 400}
UNLIKE = [kind(10, "ps", 2), kind(5, "ps", 4, speed=2)]
SIZES = classes((1, 4), (3, 0.8))


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        scenario(halves(50, 4, 6), power_of(2), 5, latency=0.002, probe_cost=0.001, run=RUN),
        scenario(kind(50, "slots", 8), power_of(2), 3.8, classes=SIZES, run=RUN),
        scenario(
            kind(200, "fifo"),
            power_of(2),
            0.7,
            service={"dist": "hyperexponential", "mean": 1, "cv": 1.5},
            run=RUN,
        ),
        scenario(UNLIKE, "insensitive", 1.2, run=RUN | {"duration": 2000}),
        scenario(
            UNLIKE, policy("insensitive", state="threshold"), 1.2, run=RUN | {"duration": 2000}
        ),
        scenario(kind(50, "ps", 8), "random", 0.8, classes=SIZES, latency=0.1, run=RUN),
        scenario(halves(20, 4, 6), "jsq", 5, run=RUN),
        scenario(halves(50, 4, 6), "jiq", 3, run=RUN),
        scenario(kind(200, "fifo"), "jiq", 0.6, dispatchers=20, run=RUN),
        scenario(
            kind(200, "slots", 3),
            policy("batch-filling", d=1.5),
            2.8,
            batch=4,
            run=RUN | {"duration": 150},
        ),
    ],
    ids=lambda case: f"{case.policy_name} on {case.servers[0].discipline}",
)
def test_figures(case):
    prediction, result = theory.predict(case), lbemu.simulate(case, ladder=False)
    predicted = prediction.for_this_size
    for name, figure in predicted.metrics.items():
        seen = result.metrics[name]
        # Twice the 95% interval, passed by chance once in a thousand, and 2% for the model.
        allowed = (seen.high or seen.value) - (seen.low or seen.value) + 0.02 * figure.value
        assert seen.value == approx(figure.value, abs=allowed + 1e-9), name
    if case.policy_name != "jsq":
        # As in the charts: not every correction for the cluster's size has a distribution.
        occupancy = predicted.occupancy or prediction.occupancy
        for expected, seen in zip(occupancy, result.occupancy, strict=True):
            common = min(len(expected), len(seen))
            assert np.abs(np.subtract(expected[:common], seen[:common])).max() < 0.03
