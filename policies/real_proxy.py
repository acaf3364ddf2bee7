"""The base of policies that are real programs. A live run sends every task through the proxy."""

from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from lbemu.policies import Job, Policy, Report


class Proxy(Policy):
    @abstractmethod
    def model(self, servers: int) -> dict[str, Any]:
        """The built-in policy that stands for the proxy in theory and in virtual time."""

    @abstractmethod
    def configuration(self, port: int, server_ports: list[int], sockets: int) -> str:
        """The program's configuration file. It must never try a second server, because that
        would turn a blocked task into a delayed one.

        Each parameter is one of a few fixed words, so a scenario cannot add a directive.
        """

    @abstractmethod
    def arguments(self, file: Path) -> list[str]:
        """The command-line arguments that run the program in the foreground."""

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        """The proxy will choose, and the answer will say which server it was."""
        return self.cluster.sample(len(job.tasks), replacement=True)


def least_request(d: int, replacement: bool) -> dict[str, Any]:
    return {"name": "least-request", "d": d, "replacement": replacement}
