"""HTTP/1.1 POSTs to one URL, over connections that are kept alive.

This is a live run's hot path, where aiohttp's client would more than double a dispatcher's work.
"""

import asyncio
from collections.abc import Callable
from http import HTTPStatus
from time import monotonic
from typing import Generic, TypeVar, cast

import httptools
from yarl import URL

from lbemu.net.protocol import CONTENT_TYPE, MAX_MESSAGE_BYTES
from lbemu.net.sockets import CLIENT_KEEPALIVE, BackgroundTasks

T = TypeVar("T")

BROKEN = 0
"""In place of a status, if the connection broke before the whole response had come."""


class HttpClient(Generic[T]):
    """Posts each message once, on a connection of its own, so that none waits behind another.

    `on_answer` gets the message, and the status and body of its response.
    """

    def __init__(
        self,
        url: URL,
        token: str | None,
        encode: Callable[[T], bytes],
        on_answer: Callable[[T, int, bytes], None],
    ) -> None:
        self._url = url
        self._encode, self._on_answer = encode, on_answer
        lines = [f"POST {url.raw_path_qs} HTTP/1.1", f"Host: {url.raw_authority}"]
        lines += [
            f"Content-Type: {CONTENT_TYPE}",
            *([f"Authorization: Bearer {token}"] if token else []),
        ]
        self._head = "\r\n".join([*lines, ""]).encode()
        self._idle: list[_Connection[T]] = []
        self._connections: set[_Connection[T]] = set()
        self._connecting = BackgroundTasks()
        self._is_closed = False
        self.outstanding = 0

    def post(self, message: T, header: str = "") -> None:
        head = self._head + header.encode() + b"\r\n" if header else self._head
        body = self._encode(message)
        request = b"%bContent-Length: %d\r\n\r\n%b" % (head, len(body), body)
        self.outstanding += 1
        while self._idle:
            connection = self._idle.pop()
            if connection.is_fresh():
                connection.send(message, request)
                return
            connection.transport.close()
        self._connecting.start(self._connect(message, request))

    async def close(self) -> None:
        """Outstanding requests get no answer."""
        self._is_closed = True
        await self._connecting.cancel()
        for connection in list(self._connections):
            connection.transport.abort()

    async def _connect(self, message: T, request: bytes) -> None:
        try:
            _, connection = await asyncio.get_running_loop().create_connection(
                lambda: _Connection(self._ended, self._connections),
                self._url.host or "",
                self._url.port or 80,
            )
        except OSError:
            self._ended(None, message, BROKEN, b"")
        else:
            connection.send(message, request)

    def _ended(
        self, reusable: "_Connection[T] | None", message: T, status: int, body: bytes
    ) -> None:
        self.outstanding -= 1
        if reusable:
            self._idle.append(reusable)
        if not self._is_closed:
            self._on_answer(message, status, body)


class _Connection(asyncio.Protocol, Generic[T]):
    def __init__(
        self,
        on_end: Callable[["_Connection[T] | None", T, int, bytes], None],
        open_ones: set["_Connection[T]"],
    ) -> None:
        self._on_end, self._open_ones = on_end, open_ones
        self._parser = httptools.HttpResponseParser(self)
        self._message: T | None = None
        self._body = b""
        self._has_length = self._has_head = False
        self._idle_since = 0.0

    def is_fresh(self) -> bool:
        return not self.transport.is_closing() and monotonic() - self._idle_since < CLIENT_KEEPALIVE

    def send(self, message: T, request: bytes) -> None:
        self._message, self._body = message, b""
        if self.transport.is_closing():
            self._end(None, BROKEN)
        else:
            self.transport.write(request)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._open_ones.add(self)

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade):
            self.transport.abort()

    def on_header(self, name: bytes, value: bytes) -> None:
        self._has_length |= name.lower() in (b"content-length", b"transfer-encoding")

    def on_headers_complete(self) -> None:
        self._has_head = True

    def on_body(self, part: bytes) -> None:
        self._body = (self._body + part)[:MAX_MESSAGE_BYTES]

    def on_message_complete(self) -> None:
        self._has_length = self._has_head = False
        status = self._parser.get_status_code()
        if status < HTTPStatus.OK:
            return  # The final response is still to come.
        self._idle_since = monotonic()
        if self._parser.should_keep_alive():
            self._end(self, status)
        else:
            self.transport.close()
            self._end(None, status)

    def eof_received(self) -> None:
        if self._has_head and not self._has_length:  # Such a body ends with its connection.
            self._end(None, self._parser.get_status_code())

    def connection_lost(self, error: Exception | None) -> None:
        self._open_ones.discard(self)
        self._end(None, BROKEN)

    def _end(self, reusable: "_Connection[T] | None", status: int) -> None:
        message, self._message = self._message, None
        if message is not None:
            self._on_end(reusable, message, status, self._body if status else b"")
