"""A piece of a sweep that another process can do, and all that its answer depends on."""

import hashlib
import sys
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import msgspec

from lbemu.engines.progress import Progress
from lbemu.errors import InputError
from lbemu.policies import registry
from lbemu.results.result import Result
from lbemu.version import __version__

SweepEngine = Literal["simulate", "run", "predict"]


@dataclass(frozen=True)
class Work:
    step: SweepEngine | Literal["warmup"]
    scenario: dict[str, Any]
    ladder: bool
    inputs: str
    """What `inputs_of` gave when the sweep was planned."""
    records: Path | None = None

    @property
    def fingerprint(self) -> str:
        deciding = (self.step, self.scenario, self.ladder, self.inputs)
        return hashlib.sha256(msgspec.json.encode(deciding, order="sorted")).hexdigest()[:32]


@dataclass(frozen=True)
class Failure:
    reason: str


Answer = Result | float | Failure
Answers = Generator[tuple[int, Answer], None, None]
Runner = Callable[[Sequence[Work], Progress], Answers]
"""Gives each piece's position and answer as it ends. Closing the generator stops the rest."""


def files_of(scenario: dict[str, Any]) -> dict[str, Path]:
    """The plug-in file and the trace, where there are any, by the key that names each."""
    name, trace = scenario["policy"]["name"], scenario["workload"]["trace"]
    files = {"policy.name": Path(name.rpartition(":")[0])} if registry.names_a_file(name) else {}
    return files | ({"workload.trace.path": Path(trace["path"])} if trace else {})


def inputs_of(scenario: dict[str, Any]) -> str:
    """A digest of what decides a result beside the scenario: the version, the policy, the trace."""
    files = [*files_of(scenario).values(), *_installed_sources(scenario["policy"]["name"])]
    try:
        digests = [_digest(file, file.stat().st_ctime_ns, file.stat().st_size) for file in files]
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}; check the path") from None
    return hashlib.sha256(" ".join([__version__, *digests]).encode()).hexdigest()


def _installed_sources(policy_name: str) -> list[Path]:
    """A plug-in that is installed for editing changes without a new version."""
    if policy_name in registry.BUILT_IN or registry.names_a_file(policy_name):
        return []
    module = registry.find(policy_name).__module__
    package = sys.modules[module.partition(".")[0]]
    folders = map(Path, getattr(package, "__path__", []))
    sources = sorted(file for folder in folders for file in folder.rglob("*.py"))
    return sources or [Path(file) for file in [package.__file__] if file]


@lru_cache(maxsize=1024)
def _digest(file: Path, changed: int, size: int) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()
