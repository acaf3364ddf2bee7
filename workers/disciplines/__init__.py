"""Service disciplines: the order and rate at which a server works. Each has a file of its own."""

from lbemu.core.discovery import declared_in
from lbemu.workers.disciplines.base import Discipline, Server, ServerGroup

__all__ = ["DISCIPLINES", "Discipline", "Server", "ServerGroup"]

DISCIPLINES: dict[str, Discipline] = {one.name: one for one in declared_in(__name__, "DISCIPLINE")}
