"""Sends a worker's messages to the dispatchers, over HTTP or over a WebSocket."""

import asyncio
from collections import deque

from yarl import URL

from lbemu.net.frames import OTHER, Outbox, kind_of, request_of
from lbemu.net.http_client import HttpClient
from lbemu.net.websocket_stream import WebSocketStream

MAX_REPORTS_AT_ONCE = 256
MAX_REPORTS_QUEUED = 100_000


class _PushSender:
    """Posts the messages that are not responses. Failures are ignored here, because the driver
    detects a lost dispatcher."""

    def __init__(self, url: URL, token: str | None) -> None:
        self.client: HttpClient[bytes] = HttpClient(url, token, bytes, self._send_next)
        self._queue: deque[bytes] = deque(maxlen=MAX_REPORTS_QUEUED)

    def send(self, message: bytes) -> None:
        if self.client.outstanding < MAX_REPORTS_AT_ONCE:
            self.client.post(message)
        else:
            self._queue.append(message)

    def _send_next(self, sent: bytes, status: int, answer: bytes) -> None:
        if self._queue:
            self.client.post(self._queue.popleft())


class HttpReplies:
    """A response completes the request that waits for it. Any other message is a new request."""

    def __init__(self, urls: list[URL], token: str | None) -> None:
        self._senders = [_PushSender(url, token) for url in urls]
        self._waiting: dict[tuple[int, int], asyncio.Future[bytes | None]] = {}
        self._loop = asyncio.get_running_loop()
        self._outbox = Outbox(self._send)
        self.outboxes = [self._outbox]

    def expect(self, request: bytes) -> "asyncio.Future[bytes | None] | None":
        """Returns None for a duplicate request, so that no task runs twice."""
        if (key := request_of(request)) in self._waiting:
            return None
        answer = self._waiting[key] = self._loop.create_future()
        return answer

    async def close(self) -> None:
        for answer in self._waiting.values():
            if not answer.done():
                answer.set_result(None)
        self._waiting.clear()
        for sender in self._senders:
            await sender.client.close()

    def _send(self) -> None:
        (message,) = self._outbox.take()
        dispatcher, _ = key = request_of(message)
        if kind_of(message) == OTHER:
            self._senders[dispatcher % len(self._senders)].send(message)
        elif (answer := self._waiting.pop(key, None)) and not answer.done():
            answer.set_result(message)


class StreamReplies:
    """The messages for a dispatcher process that has no stream are dropped."""

    def __init__(self, processes: int) -> None:
        self.streams: list[WebSocketStream | None] = [None] * processes
        self._dropped: Outbox = Outbox(lambda: self._dropped.take())
        self.outboxes = [self._dropped] * processes

    def attach(self, process: int, stream: WebSocketStream | None) -> None:
        """Ends the stream that the process had before."""
        if earlier := self.streams[process]:
            earlier.end()
        self.streams[process] = stream
        self.outboxes[process] = stream.outbox if stream else self._dropped

    def close(self) -> None:
        for stream in filter(None, self.streams):
            stream.end()
