"""The arguments and options that commands share."""

import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from lbemu.errors import InputError

if TYPE_CHECKING:
    from lbemu.scenario import Scenario


class RecordFormat(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"


_SCENARIO_HELP = "A TOML file, or a name from `lbemu scenarios`."
OneScenario = Annotated[str, Argument(metavar="SCENARIO", help=_SCENARIO_HELP)]
Scenarios = Annotated[list[str], Argument(metavar="SCENARIO...", help=_SCENARIO_HELP)]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a key, as in policy.d=3. Repeatable."),
]
Json = Annotated[bool, Option("--json", help="Print JSON in place of tables.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="Store the result in a folder.")]
Force = Annotated[bool, Option("--force", help="Let --out replace an earlier result.")]
Seed = Annotated[int | None, Option("--seed", metavar="N", help="Use another seed.")]
Check = Annotated[bool, Option("--check", help="Exit with status 3 unless the run matches theory.")]
Replications = Annotated[
    int | None, Option("--replications", metavar="N", help="Pool this many independent runs.")
]
Records = Annotated[
    RecordFormat | None, Option("--records", help="With --out, also store every task's record.")
]
MaxTasks = Annotated[
    int | None, Option(metavar="N", min=1, help="Lengthen a run to at most this many tasks.")
]
NoLadder = Annotated[
    bool, Option("--no-ladder", help="Skip the simulations that explain the gap to theory.")
]
Workers = Annotated[
    list[str] | None,
    Option(
        "--workers",
        metavar="URL...",
        envvar="LBEMU_WORKERS",
        help="Use workers that are already up. A name with several addresses means all of them.",
    ),
]
Dispatchers = Annotated[
    list[str] | None,
    Option(
        "--dispatchers",
        metavar="URL...",
        envvar="LBEMU_DISPATCHERS",
        help="Use dispatchers that are already up.",
    ),
]
TokenFile = Annotated[
    Path | None,
    Option(
        "--token-file",
        metavar="FILE",
        envvar="LBEMU_TOKEN_FILE",
        help="Holds the services' shared token. LBEMU_TOKEN may give the token itself.",
    ),
]
Wait = Annotated[
    float, Option("--wait", metavar="SECONDS", min=0, help="How long services may take to come up.")
]
Processes = Annotated[
    int | None,
    Option(
        "--processes",
        metavar="N",
        min=1,
        max=64,
        help="Start this many of each service.  [default: by the number of cores]",
    ),
]
MetricsPort = Annotated[
    int | None,
    Option(
        "--metrics-port",
        metavar="N",
        min=1,
        max=65535,
        help="Serve Prometheus metrics on this port.",
    ),
]
Host = Annotated[
    str, Option("--host", metavar="ADDRESS", envvar="LBEMU_HOST", help="Where to listen.")
]
Port = Annotated[
    int,
    Option(
        "--port", metavar="N", min=0, max=65535, envvar="LBEMU_PORT", help="0 takes a free one."
    ),
]


def changes_from(
    settings: list[str] | None, seed: int | None, replications: int | None
) -> dict[str, object]:
    from lbemu.scenario.overrides import parse_settings

    flags = {"seed": seed, "run.replications": replications}
    return parse_settings(settings or []) | {k: v for k, v in flags.items() if v is not None}


def load_scenarios(
    sources: list[str],
    settings: list[str] | None,
    seed: int | None = None,
    replications: int | None = None,
) -> list["Scenario"]:
    from lbemu.scenario import load

    changes = changes_from(settings, seed, replications)
    return [load(source, changes) for source in sources]


def split_addresses(given: list[str] | None) -> list[str]:
    return [address for entry in given or [] for address in entry.replace(",", " ").split()]


def read_token(file: Path | None, listens_on: str = "127.0.0.1") -> str | None:
    """A service that listens off loopback must have one."""
    from lbemu.net.sockets import is_loopback

    try:
        token = file.read_text(encoding="utf-8-sig") if file else os.environ.get("LBEMU_TOKEN", "")
    except (OSError, UnicodeError) as error:
        raise InputError(f"--token-file {file}: cannot be read ({error}); check the path") from None
    token = token.strip()
    if not (token.isascii() and token.isprintable()) or len(token) > 1024 or (file and not token):
        raise InputError(
            f"{file or 'LBEMU_TOKEN'}: a token is one line of 1 to 1,024 ASCII characters"
        )
    if not token and not is_loopback(listens_on):
        raise InputError(
            f"--host {listens_on}: off loopback a service needs a shared token; set LBEMU_TOKEN or "
            "--token-file"
        )
    return token or None
