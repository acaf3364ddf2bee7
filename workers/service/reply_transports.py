"""A host's ways back to the dispatchers, one for each transport."""

import asyncio
from collections import deque

from yarl import URL

from lbemu.core.messages import Message, Probe, Reply
from lbemu.net.http_client import HttpClient
from lbemu.net.protocol import TaskRequest, TaskResponse
from lbemu.net.websocket_stream import WebSocketStream

MAX_REPORTS_AT_ONCE = 256
MAX_REPORTS_QUEUED = 100_000


def _key(message: Probe | Reply | TaskRequest | TaskResponse) -> tuple[int, int, int]:
    position = message.position if isinstance(message, (Probe, Reply)) else -1
    return message.dispatcher, message.request_id, position


class _Reporter:
    """Unasked messages to one dispatcher. To a server, one that does not arrive is merely lost:
    it is the driver that notices a dispatcher gone."""

    def __init__(self, url: URL, token: str | None) -> None:
        self.client: HttpClient[Message] = HttpClient(url, token, self._send_next)
        self._queue: deque[Message] = deque(maxlen=MAX_REPORTS_QUEUED)

    def send(self, message: Message) -> None:
        if self.client.under_way < MAX_REPORTS_AT_ONCE:
            self.client.post(message)
        else:
            self._queue.append(message)

    def _send_next(self, sent: Message, answer: bytes | None) -> None:
        if self._queue:
            self.client.post(self._queue.popleft())


class HttpReplies:
    """An answer ends the request that is waiting for it. Anything else is a request of its own."""

    def __init__(self, urls: list[URL], token: str | None) -> None:
        self._reporters = [_Reporter(url, token) for url in urls]
        self._waiting: dict[tuple[int, int, int], asyncio.Future[Message | None]] = {}
        self._loop = asyncio.get_running_loop()

    def expect(self, request: Probe | TaskRequest) -> "asyncio.Future[Message | None] | None":
        """None for a request that is already here: no task runs twice."""
        if (key := _key(request)) in self._waiting:
            return None
        answer = self._waiting[key] = self._loop.create_future()
        return answer

    def send(self, message: Message) -> None:
        if not isinstance(message, (Reply, TaskResponse)):
            self._reporters[message.dispatcher % len(self._reporters)].send(message)
        elif (answer := self._waiting.pop(_key(message), None)) and not answer.done():
            answer.set_result(message)

    async def close(self) -> None:
        for answer in self._waiting.values():
            if not answer.done():
                answer.set_result(None)
        self._waiting.clear()
        for reporter in self._reporters:
            await reporter.client.close()


class StreamReplies:
    def __init__(self, processes: int) -> None:
        self.streams: list[WebSocketStream | None] = [None] * processes

    def send(self, message: Message) -> None:
        if stream := self.streams[message.dispatcher % len(self.streams)]:
            stream.send(message)

    def close(self) -> None:
        for stream in filter(None, self.streams):
            stream.end()
