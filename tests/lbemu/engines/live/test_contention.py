"""A live run under contention must match the simulation of the same jobs."""

import pytest

import lbemu
from tests.support import scenario

pytestmark = pytest.mark.slow

# Each case has its servers, its load, the metric to compare and the relative tolerance.
CASES = {
    "queueing": ({"count": 40, "discipline": "fifo"}, 0.85, "response_mean", 0.2),
    "blocking": ({"count": 20, "discipline": "slots", "capacity": 2}, 0.9, "blocking", 0.25),
}


@pytest.mark.long
@pytest.mark.parametrize("transport", ["http", "stream"])
@pytest.mark.parametrize("case", CASES)
def test_a_live_run_matches_its_simulation(case, transport):
    """Both runs get the same jobs, so only timing noise and the routing it changes separate them.

    Tasks are long, so a stall of tens of milliseconds has little effect. The last assertion shows
    that the test would catch a dispatcher that ignored the replies to its probes.
    """
    servers, load, metric, tolerance = CASES[case]
    tables = {
        "servers": [servers],
        "workload": {"load": load, "service": {"dist": "exponential", "mean": "300ms"}},
        "network": {"transport": transport},
        "run": {"warmup": 3, "duration": 20},
    }
    result = lbemu.run(scenario(policy={"name": "power-of-d", "d": 2}, **tables))
    expected = pytest.approx(result.ladder[-2].metrics[metric].value, rel=tolerance)
    assert result.counts.failed == 0
    assert result.metrics[metric].value == expected

    unprobed = lbemu.simulate(scenario(policy={"name": "random"}, **tables), ladder=False)
    assert unprobed.counts.offered == result.counts.offered
    assert unprobed.metrics[metric].value != expected
