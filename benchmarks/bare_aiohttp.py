"""An aiohttp client and server that do nothing but exchange, in two processes on uvloop."""

import asyncio
import socket
import subprocess
import sys
from time import perf_counter

import aiohttp
from aiohttp import web

from lbemu.net.sockets import run_loop

AT_A_TIME = 64
SECONDS = 3.0


def exchanges_a_second() -> float:
    with socket.create_server(("127.0.0.1", 0), backlog=1024) as listener:
        command = [sys.executable, "-m", __name__, str(listener.fileno())]
        with subprocess.Popen(command, pass_fds=[listener.fileno()]) as server:
            try:
                url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
                return max(run_loop(_ask(url)) for _ in range(3))
            finally:
                server.terminate()


async def _ask(url: str) -> float:
    async def one_after_another() -> int:
        count = 0
        while perf_counter() < began + SECONDS:
            async with session.post(url, data=b"probe") as response:
                await response.read()
            count += 1
        return count

    async with aiohttp.ClientSession() as session:
        began = perf_counter()
        counts = await asyncio.gather(*(one_after_another() for _ in range(AT_A_TIME)))
        return sum(counts) / (perf_counter() - began)


async def _answer(listener: socket.socket) -> None:
    async def echo(request: web.Request) -> web.Response:
        return web.Response(body=await request.read())

    application = web.Application()
    application.router.add_post("/", echo)
    runner = web.AppRunner(application, access_log=None)
    await runner.setup()
    await web.SockSite(runner, listener).start()
    await asyncio.sleep(10 * SECONDS)


if __name__ == "__main__":
    run_loop(_answer(socket.socket(fileno=int(sys.argv[1]))))
