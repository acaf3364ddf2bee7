"""The worker service's own routes."""

import msgspec
from aiohttp import web

from lbemu.net.frames import OTHER, Frame, is_refusal, kind_of
from lbemu.net.protocol import (
    CONTENT_TYPE,
    MAX_MESSAGE_BYTES,
    MESSAGES_PATH,
    Heartbeat,
    WorkerSetup,
)
from lbemu.net.service_base import Service, packed, read_at_most
from lbemu.net.websocket_stream import MAX_FRAME_BYTES, WebSocketStream
from lbemu.workers.service.run_state import HostRun


class Worker(Service[HostRun]):
    role = "worker"

    def make_run(self, name: str, body: bytes) -> HostRun:
        return HostRun(name, msgspec.msgpack.decode(body, type=WorkerSetup), self.token, self.guard)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post(MESSAGES_PATH, self._exchange),
            web.get("/v1/runs/{run}/stream", self._stream),
            web.get("/v1/runs/{run}/heartbeat", self._heartbeat),
        ]

    async def _exchange(self, request: web.Request) -> web.Response:
        """An attempt's request stays open until it ends, even if the dispatcher abandons it."""
        message = await read_at_most(request, MAX_MESSAGE_BYTES)
        run = self.current(request)
        frame = Frame(message, run.exchange.accepted)
        if frame.count != 1 or run.setup.transport != "http":
            raise web.HTTPBadRequest(text="this takes one message, and only in a run over http")
        if kind_of(message) == OTHER:
            run.receive(frame)
            return web.Response(status=204)
        pending = run.http.expect(message)
        if pending is None:
            raise web.HTTPConflict(text="this request is already under way")
        run.receive(frame)
        answer = await pending
        if answer is None:
            raise web.HTTPGone(text="the run has ended")
        status = 503 if is_refusal(answer) else 200
        return web.Response(body=answer, status=status, content_type=CONTENT_TYPE)

    async def _stream(self, request: web.Request) -> web.WebSocketResponse:
        run = self.current(request)
        streams, process = run.stream.streams, request.query.get("process", "")
        if process not in map(str, range(len(streams))):
            raise web.HTTPBadRequest(text="no such dispatcher")
        socket = web.WebSocketResponse(compress=False, max_msg_size=MAX_FRAME_BYTES)
        await socket.prepare(request)
        stream = WebSocketStream(socket)
        run.stream.attach(int(process), stream)
        await stream.run(lambda frame: run.receive(Frame(frame, run.exchange.accepted)))
        if streams[int(process)] is stream:
            run.stream.attach(int(process), None)
        return socket

    async def _heartbeat(self, request: web.Request) -> web.Response:
        run = self.current(request)
        return packed(Heartbeat(run.instance_id, run.draining))
