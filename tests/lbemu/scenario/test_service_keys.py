import pytest

from lbemu import InputError
from tests.support import scenario


def test_concurrency_and_queue_make_a_fifo_server_whose_load_counts_every_processor():
    one = scenario({"workload.rate": 40}, servers=[{"count": 10, "concurrency": 8, "queue": 100}])
    (kind,) = one.servers
    assert (kind.discipline, kind.capacity, one.load) == ("fifo", 108, 0.5)


@pytest.mark.parametrize(
    ("servers", "requests", "message"),
    [
        ({"discipline": "slots", "capacity": 4, "queue": 2}, {}, "servers.0.queue: slots servers"),
        (
            {"discipline": "slots", "capacity": 4, "concurrency": 2},
            {},
            "servers.0.concurrency: slots",
        ),
        ({"queue": 2, "capacity": 3}, {}, "keep either queue or capacity"),
        ({"concurrency": 8, "capacity": 4}, {}, "at least the concurrency, 8"),
        ({"count": 1, "queue": 1}, {"hedge_after": 1}, "2 servers are needed and there is 1"),
        ({"queue": 1}, {"hedges": 2}, "say when to send them"),
        ({"queue": 1}, {"retries": 1, "retry_on": ["timeout"]}, "did you mean 'timed_out'"),
        ({"queue": 1}, {"retries": 1, "retry_on": []}, "name an outcome"),
        ({"queue": 1}, {"retry_budget": 20}, "retry_budget: must be at most 1"),
        ({"queue": 1}, {"retries": 101}, "at most 100"),
    ],
)
def test_contradictions_are_refused_by_key(servers, requests, message):
    with pytest.raises(InputError, match=message):
        scenario(servers=[{"count": 4} | servers], requests=requests)
