"""Which servers a policy may choose, and why the others may not be chosen."""

from typing import Final

from lbemu.core.messages import HealthNotice
from lbemu.policies import Cluster, Policy

# The reasons are bits, since several can hold at once.
DOWN: Final = 1
AT_LIMIT: Final = 2
AVOIDED: Final = 4
EJECTED: Final = 8


class Availability:
    """Keeps `cluster.live` up to date, and tells the policy of each change."""

    def __init__(self, cluster: Cluster, policy: Policy) -> None:
        self._cluster, self._policy = cluster, policy
        self._reasons: dict[int, int] = {}
        self._noticed_at: dict[int, float] = {}
        self.servers_up = cluster.size

    def is_up(self, server: int) -> bool:
        return not self._reasons.get(server, 0) & DOWN

    def is_restricted(self, server: int) -> bool:
        """Whether there is a reason against the server other than its being down."""
        return self._reasons.get(server, 0) > DOWN

    def restrict(self, server: int, reason: int) -> None:
        before = self._reasons.get(server, 0)
        self._reasons[server] = before | reason
        if not before:
            self._cluster._set_live(server, False)
            self._policy.on_unavailable(server)

    def lift(self, server: int, reason: int) -> None:
        before = self._reasons.get(server, 0)
        if before == reason:
            del self._reasons[server]
            self._cluster._set_live(server, True)
            self._policy.on_available(server)
        elif before:
            self._reasons[server] = before & ~reason

    def on_notice(self, notice: HealthNotice) -> None:
        """A server that is back before it was missed has still lost its tasks, so it leaves too."""
        server = notice.server
        if notice.since < self._noticed_at.get(server, 0.0):
            return
        self._noticed_at[server] = notice.since
        if self.is_up(server):
            self._leave(server)
        if notice.up:
            self._join(server)

    def _leave(self, server: int) -> None:
        before = self._reasons.get(server, 0)
        self._reasons[server] = before | DOWN
        self.servers_up -= 1
        if not before:
            self._cluster._set_live(server, False)
        self._policy.on_leave(server)

    def _join(self, server: int) -> None:
        others = self._reasons.pop(server) & ~DOWN
        self.servers_up += 1
        self._cluster._set_live(server, True)
        self._cluster._note_join(server)
        self._policy.on_join(server)
        if others:
            self.restrict(server, others)
