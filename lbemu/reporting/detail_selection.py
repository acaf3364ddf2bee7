"""Selects the results that the detailed charts show, and gives each a name and a style."""

from collections.abc import Iterable

from lbemu.reporting.chart_style import MAX_SERIES, SeriesStyle
from lbemu.reporting.result_set import ResultSet, changes_over_time
from lbemu.results.result import unusable_reason


class DetailSelection:
    def __init__(self, data: ResultSet) -> None:
        self._data = data
        # A timeline should show every setting, if they all fit.
        shows_all = len(data.usable) <= MAX_SERIES and any(map(changes_over_time, data.results))
        groups = [] if shows_all and data.groups != [data.usable] else data.groups
        self._compares_policies = bool(groups)
        # Take the last of the largest groups of comparable policies, or else every usable result.
        candidates = max(reversed(groups), key=len, default=data.usable)
        self.numbers = candidates[:MAX_SERIES]
        self.title = data.setting(candidates[0]) if self._compares_policies and data.keys else ""
        if len(data.results) == 1 and (why := unusable_reason(data.results[0])):
            self.title = f"{why}: do not quote these numbers"
        policies = list(dict.fromkeys(data.policy(n) for n in data.usable))
        # A policy keeps its style in every chart, provided that there are enough styles.
        by_policy = self._compares_policies and len(policies) <= MAX_SERIES
        self._styles = {n: policies.index(data.policy(n)) for n in data.usable if by_policy}
        if len({self._styles.get(n) for n in self.numbers}) < len(self.numbers):
            self._styles = {}
        self._styles = self._styles or {n: place for place, n in enumerate(self.numbers)}
        self.scope = ""
        if len(self.numbers) < len(data.usable):
            where = f", at {self.title}" if self.title else ""
            self.scope = (
                f" This figure shows {len(self.numbers)} of {len(data.results):,} results{where}."
            )

    def name(self, n: int) -> str:
        return self._data.policy(n) if self._compares_policies else self._data.label(n)

    def style(self, n: int) -> SeriesStyle:
        return SeriesStyle.number(self._styles.get(n, n))

    def named(self, numbers: Iterable[int]) -> list[tuple[SeriesStyle, str]]:
        """Returns the legend entries. A single result needs none."""
        if len(self._data.results) == 1:
            return []
        return [(self.style(n), self.name(n)) for n in numbers]
