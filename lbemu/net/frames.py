"""The bytes that pass between a dispatcher and a worker during a run.

A frame is a series of messages. It is one WebSocket message, or an HTTP body with one message.
Probes, attempts and the answers to them have fixed layouts, so that they are written and read
without making any object in between. The rarer messages are MessagePack.

Every message starts with its kind (1 byte), dispatcher (4), server (4) and request id (8). Numbers
are little-endian. The rest is:

- `ATTEMPT`: size (8), service time (8), whether it can be cancelled (1) and is a reservation (1).
- `RESPONSE`: outcome (1), and the times `received`, `ended` and `busy` (8 each).
- `REPLY`: the report's tasks, vacancy, capacity, latency and time (8 each).
- `PROBE` and `NO_REPLY`: nothing.
- `OTHER`: MessagePack, whose length stands in place of the request id.
"""

from collections.abc import Callable
from typing import Any, Final, final

from librt.strings import (
    BytesWriter,
    read_f64_le,
    read_i32_le,
    read_i64_le,
    write_f64_le,
    write_i32_le,
    write_i64_le,
)
from msgspec import DecodeError
from msgspec.msgpack import Decoder
from mypy_extensions import i32, i64, u8

from lbemu.core.jobs import NO_JOB, Attempt
from lbemu.core.messages import Message
from lbemu.core.outcomes import BLOCKED, FAILED, OUTCOMES
from lbemu.core.probes import Probe, Report
from lbemu.net.protocol import encode

PROBE: Final = 0
ATTEMPT: Final = 1
REPLY: Final = 2
NO_REPLY: Final = 3
"""Stands for a refused connection."""
RESPONSE: Final = 4
OTHER: Final = 5

FULL_FRAME_BYTES: Final = 2**18
MAX_SERVICE: Final = 1e300

_HEADER_BYTES: Final = 17
_BODY_BYTES: Final = bytes([0, 18, 40, 0, 25, 0])
"""By kind."""
_OUTCOME_COUNT: Final = len(OUTCOMES)


@final
class Outbox:
    """Collects the messages for one peer.

    `on_ready` is called when there is something new to `take`: after the first message since the
    last `take`, and whenever a frame is full.
    """

    def __init__(self, on_ready: Callable[[], object]) -> None:
        self._on_ready = on_ready
        self._frame = BytesWriter()
        self._is_empty = True
        self.full_frames: list[bytes] = []

    def add_probe(self, probe: Probe, request_id: i64) -> None:
        self._begin(PROBE, probe.dispatcher, probe.server, request_id)
        self._end()

    def add_attempt(self, attempt: Attempt) -> None:
        out = self._begin(ATTEMPT, attempt.dispatcher, attempt.server, attempt.request_id)
        write_i64_le(out, attempt.size)
        write_f64_le(out, attempt.service)
        out.append(1 if attempt.cancellable else 0)
        out.append(1 if attempt.reservation else 0)
        self._end()

    def add_reply(self, probe: Probe, request_id: i64) -> None:
        report = probe.report
        kind: u8 = NO_REPLY if report is None else REPLY
        out = self._begin(kind, probe.dispatcher, probe.server, request_id)
        if report is not None:
            write_i64_le(out, report.tasks)
            write_i64_le(out, report.vacancy)
            write_i64_le(out, report.capacity)
            write_f64_le(out, report.latency)
            write_f64_le(out, report.time)
        self._end()

    def add_response(self, attempt: Attempt) -> None:
        out = self._begin(RESPONSE, attempt.dispatcher, attempt.server, attempt.request_id)
        out.append(int(attempt.outcome))
        write_f64_le(out, attempt.received)
        write_f64_le(out, attempt.ended)
        write_f64_le(out, attempt.busy)
        self._end()

    def add_other(self, message: Message) -> None:
        body = encode(message)
        self._begin(OTHER, message.dispatcher, message.server, len(body)).write(body)
        self._end()

    def take(self) -> list[bytes]:
        if len(self._frame):
            self._close_frame()
        frames, self.full_frames, self._is_empty = self.full_frames, [], True
        return frames

    def _begin(self, kind: u8, dispatcher: i32, server: i32, request_id: i64) -> BytesWriter:
        out = self._frame
        out.append(int(kind))
        write_i32_le(out, dispatcher)
        write_i32_le(out, server)
        write_i64_le(out, request_id)
        return out

    def _end(self) -> None:
        if len(self._frame) >= FULL_FRAME_BYTES:
            self._close_frame()
        elif not self._is_empty:
            return
        self._is_empty = False
        self._on_ready()

    def _close_frame(self) -> None:
        self.full_frames.append(self._frame.getvalue())
        self._frame.truncate(0)


@final
class Accepted:
    """The messages that a process accepts. Its servers and dispatchers are ranges of numbers."""

    def __init__(
        self, kinds: tuple[int, ...], others: Any, servers: range, dispatchers: range
    ) -> None:
        self._decoder: Any = Decoder(others)
        self._kinds: i64 = sum(1 << kind for kind in (*kinds, OTHER))
        self._servers, self._dispatchers = _Range(servers), _Range(dispatchers)

    def has_kind(self, kind: i64) -> bool:
        return kind <= OTHER and self._kinds >> kind & 1 == 1

    def has_address(self, dispatcher: i64, server: i64) -> bool:
        return self._dispatchers.has(dispatcher) and self._servers.has(server)

    def decode(self, body: bytes) -> Message:
        try:
            message: Message = self._decoder.decode(body)
        except (UnicodeError, RecursionError):  # msgspec passes these on unchanged.
            raise DecodeError("a message is not valid MessagePack") from None
        return message


@final
class _Range:
    """Compiled code cannot test for membership of a `range` without calling into Python."""

    def __init__(self, numbers: range) -> None:
        self._start: i64 = numbers.start
        self._stop: i64 = numbers.stop
        self._step: i64 = numbers.step

    def has(self, number: i64) -> bool:
        return self._start <= number < self._stop and (
            self._step == 1 or (number - self._start) % self._step == 0
        )


@final
class Frame:
    """Reads a frame's messages in turn. After `next`, the attributes describe one message.

    The whole frame is checked first, so that a bad one raises `DecodeError` and has no effect.
    """

    def __init__(self, data: bytes, accepted: Accepted) -> None:
        self._data = data
        self._body: i64 = 0
        self._end: i64 = 0
        self.kind: i64 = OTHER
        self.dispatcher: i32 = 0
        self.server: i32 = 0
        self.request_id: i64 = 0
        self.count = 0
        self.others: list[Message] = []
        """The frame's `OTHER` messages."""
        self._others_read = 0
        while self._end < len(data):
            self._check_next(accepted)
            self.count += 1
        self._end = 0

    def next(self) -> bool:
        data, at = self._data, self._end
        if at == len(data):
            return False
        self.kind = kind = data[at]
        self.dispatcher, self.server = read_i32_le(data, at + 1), read_i32_le(data, at + 5)
        self.request_id = read_i64_le(data, at + 9)
        self._body = at + _HEADER_BYTES
        self._end = self._body + (self.request_id if kind == OTHER else _BODY_BYTES[kind])
        return True

    def attempt(self) -> Attempt:
        data, at = self._data, self._body
        size, service = read_i64_le(data, at), read_f64_le(data, at + 8)
        attempt = Attempt(NO_JOB, size, service, self.dispatcher, self.server)
        attempt.request_id, attempt.reservation = self.request_id, data[at + 17]
        attempt.cancellable = data[at + 16] > 0 or attempt.reservation > 0
        return attempt

    def report(self) -> Report | None:
        if self.kind == NO_REPLY:
            return None
        data, at = self._data, self._body
        return Report(
            self.server,
            read_i64_le(data, at),
            read_i64_le(data, at + 8),
            read_i64_le(data, at + 16),
            read_f64_le(data, at + 24),
            read_f64_le(data, at + 32),
        )

    def copy_response_to(self, attempt: Attempt) -> None:
        data, at = self._data, self._body
        attempt.outcome = data[at]
        attempt.received = read_f64_le(data, at + 1)
        attempt.ended = read_f64_le(data, at + 9)
        attempt.busy = read_f64_le(data, at + 17)

    def other(self) -> Message:
        self._others_read += 1
        return self.others[self._others_read - 1]

    def _check_next(self, accepted: Accepted) -> None:
        data = self._data
        if len(data) - self._end < _HEADER_BYTES or not accepted.has_kind(data[self._end]):
            raise DecodeError("this is not a message that is accepted here")
        if data[self._end] == OTHER and not 0 < read_i64_le(data, self._end + 9) < len(data):
            raise DecodeError("a message has an impossible length")
        self.next()
        if self._end > len(data):
            raise DecodeError("a message is cut short")
        at, dispatcher, server = self._body, int(self.dispatcher), int(self.server)
        if self.kind == OTHER:
            message = accepted.decode(data[at : self._end])
            if (message.dispatcher, message.server) != (dispatcher, server):
                raise DecodeError("a message does not match its header")
            self.others.append(message)
        elif self.kind == ATTEMPT:
            if read_i64_le(data, at) < 0 or not 0 <= read_f64_le(data, at + 8) <= MAX_SERVICE:
                raise DecodeError("an attempt has an impossible size or service time")
        elif self.kind == RESPONSE and data[at] >= _OUTCOME_COUNT:
            raise DecodeError("a response has an unknown outcome")
        if not accepted.has_address(dispatcher, server):
            raise DecodeError("no such server or dispatcher is here")


# Over HTTP each message travels alone. These functions take the bytes of one message.


def kind_of(message: bytes) -> int:
    return message[0]


def request_of(message: bytes) -> tuple[int, int]:
    """The dispatcher and the request id, which a request shares with its answer."""
    return read_i32_le(message, 1), read_i64_le(message, 9)


def is_refusal(message: bytes) -> bool:
    return message[0] == RESPONSE and message[_HEADER_BYTES] == BLOCKED


def failure_of(message: bytes) -> bytes:
    """The answer to use when a connection breaks. It is always a failure, and never a block."""
    address = message[1:_HEADER_BYTES]
    if message[0] == ATTEMPT:
        return bytes([RESPONSE]) + address + bytes([FAILED]).ljust(_BODY_BYTES[RESPONSE], b"\0")
    return bytes([NO_REPLY]) + address if message[0] == PROBE else b""
