"""The commands `lbemu worker` and `lbemu dispatcher`."""

import logging
import os
import sys
from collections.abc import Callable, Iterator
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from lbemu.cli import options as o
from lbemu.errors import InputError

if TYPE_CHECKING:
    from lbemu.net.service_base import Service
    from lbemu.policies import Policy


class Level(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ERROR = "error"


LogLevel = Annotated[
    Level, Option(envvar="LBEMU_LOG_LEVEL", case_sensitive=False, help="How much to log.")
]
Child = Annotated[bool, Option("--child", hidden=True)]
Plugins = Annotated[
    list[str] | None,
    Option(
        "--plugin",
        metavar="FILE.py[:Class]|DIR",
        envvar="LBEMU_PLUGINS",
        help="Policy classes that a driver may ask for. Repeatable.",
    ),
]


def worker(
    host: o.Host = "127.0.0.1",
    port: o.Port = 8701,
    token_file: o.TokenFile = None,
    log_level: LogLevel = Level.INFO,
    child: Child = False,
) -> None:
    """Host emulated servers, run after run."""
    from lbemu.workers.service.routes import Worker

    _serve(lambda: Worker(o.read_token(token_file, host)), host, port, log_level, child)


def dispatcher(
    host: o.Host = "127.0.0.1",
    port: o.Port = 8700,
    token_file: o.TokenFile = None,
    plugins: Plugins = None,
    log_level: LogLevel = Level.INFO,
    child: Child = False,
) -> None:
    """Route jobs to workers, run after run."""
    from lbemu.dispatcher.service.routes import Dispatcher

    def make() -> Dispatcher:
        return Dispatcher(o.read_token(token_file, host), _policies(plugins or []))

    _serve(make, host, port, log_level, child)


def _serve(
    make: Callable[[], "Service[Any]"], host: str, port: int, level: Level, child: bool
) -> None:
    """A service started by a driver prints its address, and exits when its standard input
    closes."""
    from lbemu.net.run_state import log
    from lbemu.net.sockets import run_loop

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(logging.ERROR if child else level.upper())
    # Nobody reads a child's pipe after the address, so what a plug-in prints must go elsewhere.
    to_driver = os.dup(1)
    os.dup2(2, 1)
    service = make()

    def announce(url: str) -> None:
        log.info("%s listening on %s", service.role, url)
        if child:
            os.write(to_driver, f"{url}\n".encode())

    try:
        run_loop(service.serve(host, port, announce, sys.stdin.fileno() if child else None))
    except BrokenPipeError:
        pass  # The driver was gone before this process was up.
    except OSError as error:
        raise InputError(
            f"cannot listen on {host} port {port}: {error.strerror}; choose another port"
        ) from None


def _policies(sources: list[str]) -> list["type[Policy]"]:
    from lbemu.policies import PolicyError

    found: dict[str, type[Policy]] = {}
    try:
        for policy in (one for source in sources for one in _defined_by(source)):
            if found.setdefault(policy.__name__, policy) is not policy:
                raise PolicyError(f"two policy classes are called {policy.__name__}; rename one")
    except PolicyError as error:
        raise InputError(f"--plugin: {error}") from None
    return list(found.values())


def _defined_by(source: str) -> Iterator["type[Policy]"]:
    """A broken file in a folder is logged and skipped, because no run may ever need it."""
    from lbemu.net.run_state import log
    from lbemu.policies import PolicyError, given_classes, registry

    path = Path(source).absolute()
    if path.is_dir():
        for file in sorted(set(path.glob("*.py")) - set(path.glob("test_*.py"))):
            try:
                yield from registry.defined_in(str(file)).values()
            except PolicyError as error:
                log.warning("skipping a plug-in: %s", error)
    elif path.suffix == given_classes.PICKLE_SUFFIX and path.is_file():  # From `lbemu.run`.
        yield given_classes.PackedClass(source, path.read_bytes()).unpack()
    elif source.endswith(".py"):
        yield from registry.defined_in(str(path)).values()
    else:
        yield registry.find(str(path) if registry.names_a_file(source) else source)
