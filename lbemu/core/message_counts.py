"""Counts of the messages that a process has sent, and of what went wrong with them."""

from typing import Final, final

KINDS: Final = (
    "probe",
    "reply",
    "push",
    "poll",
    "task",
    "cancel",
    "claim",
    "refusal",
    "fallback",
    "redirected",
    "ejection",
    "timeout",
    "withheld",
)


@final
class MessageCounts:
    def __init__(self) -> None:
        self.probe = self.reply = self.push = self.poll = self.task = self.cancel = self.claim = 0
        self.refusal = self.fallback = self.redirected = self.ejection = 0
        self.timeout = self.withheld = 0
        self._taken = dict.fromkeys(KINDS, 0)

    def __getitem__(self, kind: str) -> int:
        count: int = getattr(self, kind)
        return count

    def take_new(self) -> dict[str, int]:
        """What has been counted since the last call, without the zeros."""
        before, self._taken = self._taken, {kind: self[kind] for kind in KINDS}
        return {
            kind: total - before[kind]
            for kind, total in self._taken.items()
            if total > before[kind]
        }
