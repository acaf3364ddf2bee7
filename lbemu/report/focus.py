"""The few results that the detailed figures show, each with a name and a look of its own."""

from collections.abc import Iterable

from lbemu.report.comparison import flaw
from lbemu.report.drawing import MAX_SERIES, Look
from lbemu.report.study import Study


class Focus:
    def __init__(self, study: Study) -> None:
        self._study = study
        self._is_contest = bool(study.contests)
        candidates = study.focus
        self.numbers = candidates[:MAX_SERIES]
        self.title = study.setting(candidates[0]) if self._is_contest and study.keys else ""
        if len(study.results) == 1 and (why := flaw(study.results[0])):
            self.title = f"{why}: not a finding"
        policies = list(dict.fromkeys(study.policy(n) for n in study.usable))
        # The same policy looks the same in every figure, where each has a look to itself.
        by_policy = self._is_contest and len(policies) <= MAX_SERIES
        self._looks = {n: policies.index(study.policy(n)) for n in study.usable if by_policy}
        if len({self._looks.get(n) for n in self.numbers}) < len(self.numbers):
            self._looks = {}
        self._looks = self._looks or {n: place for place, n in enumerate(self.numbers)}
        self.scope = ""
        if len(self.numbers) < len(study.usable):
            where = f", at {self.title}" if self.title else ""
            self.scope = f" Shown for {len(self.numbers)} of {len(study.results):,} results{where}."

    def name(self, n: int) -> str:
        return self._study.policy(n) if self._is_contest else self._study.label(n)

    def look(self, n: int) -> Look:
        return Look.number(self._looks.get(n, n))

    def named(self, numbers: Iterable[int]) -> list[tuple[Look, str]]:
        """For a legend, which a lone result does not need."""
        if len(self._study.results) == 1:
            return []
        return [(self.look(n), self.name(n)) for n in numbers]
