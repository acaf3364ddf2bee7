import asyncio

import pytest
from aiohttp import web
from yarl import URL

from lbemu.net.http_client import BROKEN, HttpClient
from lbemu.net.protocol import encode
from tests.support import free_port


@pytest.fixture
async def server():
    seen, release = [], asyncio.Event()

    async def handle(request):
        body = await request.read()
        seen.append((body, request.transport.get_extra_info("peername")))
        assert request.headers["Authorization"] == "Bearer sesame"
        if body == encode("hold"):
            await release.wait()
        elif body == encode("hang up"):
            request.transport.abort()
        elif body == encode("garble"):
            request.transport.write(b"nonsense\r\n\r\n")
        response = web.Response(body=body)
        if body == encode("last"):
            response.force_close()
        return response

    runner = web.ServerRunner(web.Server(handle))
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    answers = asyncio.Queue()
    url = URL(f"http://127.0.0.1:{runner.addresses[0][1]}/")
    client = HttpClient(
        url, "sesame", encode, lambda _, status, body: answers.put_nowait(body if status else None)
    )

    async def exchange(message):
        client.post(message)
        return await asyncio.wait_for(answers.get(), 20)

    yield client, exchange, seen
    release.set()
    await client.close()
    await runner.cleanup()


async def test_a_connection_is_reused_until_the_server_closes_it(server):
    _, exchange, seen = server
    for message in ("one", "two", "last", "next"):
        assert await exchange(message) == encode(message)
    peers = [peer for _, peer in seen]
    assert peers[0] == peers[1] == peers[2] != peers[3]


@pytest.mark.parametrize("fault", ["hang up", "garble"])
async def test_a_broken_exchange_fails_once_and_is_not_repeated(server, fault):
    client, exchange, seen = server
    await exchange("warm")
    assert await exchange(fault) is None
    assert await exchange("after") == encode("after")
    assert (len(seen), client.outstanding) == (3, 0)


async def test_no_message_waits_behind_those_held_open(server):
    client, exchange, _ = server
    for _ in range(110):
        client.post("hold")
    assert await exchange("probe") == encode("probe")


async def test_a_refused_connection_is_a_broken_exchange():
    answer = asyncio.Future()
    url = URL(f"http://127.0.0.1:{free_port()}/")
    HttpClient(url, None, encode, lambda _, status, body: answer.set_result(status)).post("anyone?")
    assert await asyncio.wait_for(answer, 20) == BROKEN


@pytest.mark.parametrize(
    ("response", "expected"),
    [
        (b"HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 429 No\r\nContent-Length: 2\r\n\r\nok", (429, b"ok")),
        (b"HTTP/1.0 200 OK\r\n\r\nends by closing", (200, b"ends by closing")),
        (b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\ncut", (BROKEN, b"")),
        (b"HTTP/1.1 100 Continue\r\n\r\n", (BROKEN, b"")),
    ],
)
async def test_the_answer_is_the_whole_final_response(response, expected):
    async def respond(reader, writer):
        await reader.readuntil(encode("hello"))
        writer.write(response)
        writer.close()

    answer = asyncio.Future()
    async with await asyncio.start_server(respond, "127.0.0.1", 0) as server:
        url = URL(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}/")
        HttpClient(url, None, encode, lambda _, *found: answer.set_result(found)).post("hello")
        assert await asyncio.wait_for(answer, 20) == expected
