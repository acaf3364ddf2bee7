"""Applies a scenario's events to the servers of a host."""

from collections.abc import Callable

from lbemu.core.host_config import CRASHED, UP, ServerEvent, Setting
from lbemu.core.overrides import Overrides
from lbemu.workers.disciplines import Server

_DEFAULTS: dict[Setting, float] = {"state": UP, "speed": 1.0, "cold": 1.0, "errors": 0.0}


class ServerEvents:
    def __init__(
        self, drop_all: Callable[[Server], None], announce: Callable[[Server, bool, float], None]
    ) -> None:
        self._drop_all, self._announce = drop_all, announce
        self._settings: dict[tuple[int, Setting], Overrides[float]] = {}

    def apply(self, change: ServerEvent, server: Server, now: float) -> None:
        if change.setting == "pause":
            server.pause(now, change.value or 0.0)
            return
        if change.setting == "restart":
            was_up, server.up, server.latency = server.up, False, 0.0
            self._drop_all(server)
            server.up = was_up
            return
        setting = self._setting(server, change.setting)
        before = setting.value
        setting.change(change.event, change.value)
        if change.setting == "errors":
            server.error_share = setting.value
        elif change.setting != "state":
            factor = self._setting(server, "speed").value * self._setting(server, "cold").value
            server.set_speed(now, server.group.spec.speed * factor)
        elif setting.value != before:
            # A drained server goes on serving. It is only that dispatchers are told to avoid it.
            server.up = setting.value != CRASHED
            if not server.up:
                self._drop_all(server)
            if UP in (before, setting.value):
                self._announce(server, setting.value == UP, change.noticed_after)

    def _setting(self, server: Server, name: Setting) -> Overrides[float]:
        return self._settings.setdefault((server.index, name), Overrides(_DEFAULTS[name]))
