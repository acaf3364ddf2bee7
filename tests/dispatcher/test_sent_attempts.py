"""The table of attempts that wait for a response."""

from random import Random

import pytest

from lbemu.core.jobs import NO_JOB, Attempt
from lbemu.dispatcher.service.sent_attempts import SentAttempts


@pytest.mark.parametrize("expected_tasks", [0.0, 1.0, 1000.0])
def test_it_acts_as_a_dict_whatever_the_size_of_its_ring(expected_tasks):
    table, model, random = SentAttempts(expected_tasks), {}, Random(1)
    for request_id in range(1, 2000, 3):
        attempt = model[request_id] = Attempt(NO_JOB, 1, 0.0)
        attempt.request_id = request_id
        table.add(attempt)
        for asked in random.choices(range(-5, request_id + 50), k=5):
            assert table.pop(asked) is model.pop(asked, None)
    assert sorted(one.request_id for one in table.all()) == sorted(model)
