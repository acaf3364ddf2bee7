"""What a worker exports on attempts."""

import pytest
from prometheus_client import generate_latest

from lbemu.engines.live.prometheus_exporter import Merged
from lbemu.workers.service import prometheus_metrics
from lbemu.workers.service.prometheus_metrics import AttemptRates


class Page:
    def __init__(self, rates, received):
        self.collect = lambda: rates.update(received)

    def scrape(self):
        return generate_latest(self).decode()


def test_the_spread_is_over_the_servers_of_all_workers_and_forgets_the_past(monkeypatch):
    now = 0.0
    monkeypatch.setattr(prometheus_metrics, "monotonic", lambda: now)
    workers = [AttemptRates("p", servers) for servers in (1, 1, 1, 0)]

    def after_a_second_of(counts):
        nonlocal now
        now += 1
        received = [*([count] for count in counts), []]
        merged = Merged([page.scrape() for page in map(Page, workers, received)]).collect()
        return {s.labels.get("rank", "sum"): s.value for family in merged for s in family.samples}

    assert after_a_second_of([2, 9, 4]) == {"highest": 9, "lowest": 2, "sum": 15}
    for _ in range(60):
        latest = after_a_second_of([5, 0, 7])
    assert latest == pytest.approx({"highest": 7, "lowest": 0, "sum": 12}, abs=0.01)
