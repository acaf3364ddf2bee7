"""The bytes between a dispatcher and a worker."""

import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import DecodeError

from lbemu.core.jobs import NO_JOB, Attempt
from lbemu.core.messages import UNLIMITED, Cancel, HealthNotice
from lbemu.core.outcomes import BLOCKED, COMPLETED, FAILED
from lbemu.core.probes import Probe, Report
from lbemu.net import frames
from lbemu.net.frames import ATTEMPT, NO_REPLY, OTHER, PROBE, REPLY, RESPONSE, Accepted, Frame
from lbemu.net.protocol import ToHost

ANYTHING = Accepted((PROBE, ATTEMPT, REPLY, NO_REPLY, RESPONSE), ToHost, range(10), range(3))
SECOND_OF_TWO_WORKERS = Accepted((PROBE, ATTEMPT), ToHost, range(1, 10, 2), range(3))
REPORT = Report(7, 4, UNLIMITED - 4, UNLIMITED, 0.25, 12.5)


def attempt(service=0.1, server=7, dispatcher=2, **fields):
    made = Attempt(NO_JOB, 3, service, dispatcher, server)
    for name, value in {"request_id": 2**40, **fields}.items():
        setattr(made, name, value)
    return made


def probe(report=None):
    made = Probe(2, 7, None, 0)
    made.report = report
    return made


def written(*calls):
    outbox = frames.Outbox(lambda: None)
    for method, *arguments in calls:
        getattr(outbox, method)(*arguments)
    (data,) = outbox.take()
    return data


ONE_OF_EACH = written(
    ("add_probe", probe(), 1),
    ("add_attempt", attempt(cancellable=True)),
    ("add_other", Cancel(2, 7, 5)),
    ("add_reply", probe(REPORT), 3),
    ("add_reply", probe(), 4),
    ("add_response", attempt(outcome=COMPLETED, received=1.5, ended=2.5, busy=0.75)),
)


def read(data, accepted=ANYTHING):
    frame, messages = Frame(data, accepted), []
    while frame.next():
        content = None
        if frame.kind == ATTEMPT:
            one = frame.attempt()
            content = (one.size, one.service, one.cancellable, one.reservation)
        elif frame.kind == RESPONSE:
            frame.copy_response_to(one := attempt())
            content = (one.outcome, one.received, one.ended, one.busy)
        elif frame.kind in (REPLY, NO_REPLY):
            content = frame.report()
        if frame.kind == OTHER:
            messages.append(frame.other())
        else:
            messages.append((frame.kind, frame.dispatcher, frame.server, frame.request_id, content))
    assert len(messages) == frame.count
    return messages


def test_messages_arrive_whole_and_in_order():
    assert read(ONE_OF_EACH) == [
        (PROBE, 2, 7, 1, None),
        (ATTEMPT, 2, 7, 2**40, (3, 0.1, True, 0)),
        Cancel(2, 7, 5),
        (REPLY, 2, 7, 3, REPORT),
        (NO_REPLY, 2, 7, 4, None),
        (RESPONSE, 2, 7, 2**40, (COMPLETED, 1.5, 2.5, 0.75)),
    ]


def test_a_reservation_can_always_be_cancelled():
    assert read(written(("add_attempt", attempt(reservation=99))))[0][-1] == (3, 0.1, True, 1)


def test_a_long_backlog_is_split_between_messages_and_each_full_frame_is_announced():
    full_when_told = []
    outbox = frames.Outbox(lambda: full_when_told.append(len(outbox.full_frames)))
    for number in range(40_000):
        outbox.add_probe(probe(), number)
    taken = outbox.take()
    assert full_when_told == list(range(len(taken))) == [0, 1, 2]
    assert [one[3] for data in taken for one in read(data)] == list(range(40_000))
    assert outbox.take() == []
    outbox.add_probe(probe(), 0)
    assert full_when_told[3:] == [0]


@pytest.mark.parametrize(
    "bad",
    [
        ("add_attempt", attempt(server=6)),
        ("add_attempt", attempt(server=11)),
        ("add_attempt", attempt(server=-1)),
        ("add_attempt", attempt(dispatcher=3)),
        ("add_attempt", attempt(size=-1)),
        ("add_attempt", attempt(-1.0)),
        ("add_attempt", attempt(math.nan)),
        ("add_attempt", attempt(math.inf)),
        ("add_other", Cancel(2, 6, 5)),
        ("add_other", HealthNotice(2, 7, True, 0.0)),
        ("add_response", attempt()),
    ],
)
def test_one_bad_message_is_refused_before_any_is_read(bad):
    good = ("add_attempt", attempt())
    assert Frame(written(good), SECOND_OF_TWO_WORKERS).count == 1
    with pytest.raises(DecodeError):
        Frame(written(good, bad), SECOND_OF_TWO_WORKERS)


def test_a_frame_that_is_cut_short_is_refused_or_loses_whole_messages():
    whole, counts = read(ONE_OF_EACH), []
    for length in range(len(ONE_OF_EACH)):
        try:
            messages = read(ONE_OF_EACH[:length])
        except DecodeError:
            continue
        assert messages == whole[: len(messages)]
        counts.append(len(messages))
    assert counts == list(range(len(whole)))


def test_any_one_wrong_byte_is_read_or_refused_with_a_decode_error():
    refused = 0
    for at, byte in itertools.product(range(len(ONE_OF_EACH)), range(256)):
        try:
            read(ONE_OF_EACH[:at] + bytes([byte]) + ONE_OF_EACH[at + 1 :])
        except DecodeError:
            refused += 1
    assert refused > 0


@given(st.dictionaries(st.integers(0, len(ONE_OF_EACH) - 1), st.integers(0, 255), max_size=4))
def test_a_damaged_frame_is_refused_or_names_only_known_servers(changes):
    data = bytes(changes.get(at, byte) for at, byte in enumerate(ONE_OF_EACH))
    try:
        messages = read(data)
    except DecodeError:
        return
    for one in messages:
        dispatcher, server = one[1:3] if isinstance(one, tuple) else (one.dispatcher, one.server)
        assert dispatcher in range(3)
        assert server in range(10)


def test_a_broken_connection_fails_an_attempt_and_never_blocks_it():
    failure = frames.failure_of(written(("add_attempt", attempt())))
    assert read(failure) == [(RESPONSE, 2, 7, 2**40, (FAILED, 0.0, 0.0, 0.0))]
    assert not frames.is_refusal(failure)
    assert frames.is_refusal(written(("add_response", attempt(outcome=BLOCKED))))
    assert read(frames.failure_of(written(("add_probe", probe(), 1)))) == [
        (NO_REPLY, 2, 7, 1, None)
    ]
    assert frames.failure_of(written(("add_other", Cancel(2, 7, 5)))) == b""
