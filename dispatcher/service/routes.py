"""The dispatcher service's own routes."""

from collections.abc import Iterable

import msgspec
from aiohttp import web

from lbemu.dispatcher.service.jobs_api import MAX_BODY_BYTES, refusal
from lbemu.dispatcher.service.protocol import DispatcherSetup
from lbemu.dispatcher.service.run_state import RouterRun
from lbemu.net.protocol import MAX_MESSAGE_BYTES, MESSAGES_PATH
from lbemu.net.service_base import Service, read_at_most
from lbemu.policies import Policy


class Dispatcher(Service[RouterRun]):
    role = "dispatcher"

    def __init__(self, token: str | None, plugins: Iterable[type[Policy]] = ()) -> None:
        super().__init__(token)
        self._plugins = {plugin.__name__: plugin for plugin in plugins}

    def make_run(self, name: str, body: bytes) -> RouterRun:
        setup = msgspec.msgpack.decode(body, type=DispatcherSetup)
        return RouterRun(name, setup, self.token, self._plugins)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post(MESSAGES_PATH, self._message),
            web.post("/v1/jobs", self._job),
        ]

    async def _message(self, request: web.Request) -> web.Response:
        frame = await read_at_most(request, MAX_MESSAGE_BYTES)
        self.current(request).workers.receive(frame)
        return web.Response(status=204)

    async def _job(self, request: web.Request) -> web.Response:
        body = await read_at_most(request, MAX_BODY_BYTES)
        if self.run is None:
            return refusal(503, "no cluster is set up; start one with lbemu serve --dispatchers")
        return await self.run.clients.serve(body)
