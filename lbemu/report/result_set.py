"""Works out what varies in a list of results, which can be compared, and how to label each."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

from lbemu.report.paired_differences import (
    comparable_groups,
    is_policy_key,
    unusable_reason,
    with_differences,
)
from lbemu.results.formatting import ENGINES, as_written, counted, describe_run, policy_label
from lbemu.results.result import Metrics, Result
from lbemu.scenario.units import format_time

_MAX_NAMED = 3
_TIME_KEYS = (
    ".latency",
    ".latency.mean",
    ".service",
    ".service.mean",
    ".probe_cost",
    "timeout",
    ".backoff",
    ".hedge_after",
    ".duration",
    ".warmup",
    ".skip",
    ".at",
    ".noticed_after",
)


class ResultSet:
    """Methods identify a result by its position in the list."""

    def __init__(self, results: Sequence[Result]) -> None:
        self.results = with_differences(results)
        self.usable = [
            n for n, one in enumerate(results) if not unusable_reason(one) and one.metrics
        ]
        self.is_theory = all(one.engine == "predict" for one in results)
        self.keys = list(dict.fromkeys(key for one in results for key in one.varied))
        usable = set(self.usable)
        groups = ([n for n in group if n in usable] for group in comparable_groups(results))
        self.groups = [group for group in groups if len(group) > 1]

    @cached_property
    def title(self) -> str:
        names = list(dict.fromkeys(one.scenario["name"] for one in self.results))
        return ", ".join(names[:4]) + f" and {len(names) - 4} more" * (len(names) > 4)

    @cached_property
    def summary(self) -> str:
        count = len(self.results)
        how = " and ".join(dict.fromkeys(ENGINES[one.engine] for one in self.results))
        if self.keys:
            return f"{counted(count, 'point')} over {', '.join(self.keys)}, {how}"
        return f"{count:,} results, {how}" if count > 1 else describe_run(self.results[0])

    @cached_property
    def metrics(self) -> list[str]:
        """The main metrics. Blocking comes first, because delay counts only admitted tasks."""
        shown = [self.results[n].metrics for n in self.usable]
        shown = shown or [one.metrics for one in self.results]

        def values(name: str) -> list[float]:
            return [one[name].value for one in shown if name in one]

        blocking = ["blocking"] * any(values("blocking"))
        delay = "response_mean" if values("response_mean") else "sojourn_mean"
        has_batches = any(
            not math.isclose(one["job_response_mean"].value, one[delay].value)
            for one in shown
            if "job_response_mean" in one and delay in one
        )
        if has_batches and len(values("job_response_mean")) == len(values(delay)):
            delay = "job_response_mean"
        return blocking + [delay] * bool(values(delay))

    @cached_property
    def axis(self) -> str | None:
        """The numeric key with the most values, which is the horizontal axis of sweep charts."""
        counts = {}
        for key in self.keys:
            values = [one.varied[key] for one in self.results if key in one.varied]
            if key != "seed" and all(type(value) in (int, float) for value in values):
                counts[key] = len(set(values))
        several = [key for key, count in counts.items() if count > 1]
        return max(several, key=lambda key: (not is_policy_key(key), counts[key]), default=None)

    def predicted(self, n: int) -> Metrics:
        result = self.results[n]
        if result.engine == "predict" or result.prediction is None:
            return result.metrics if result.engine == "predict" else {}
        return result.prediction.for_this_size.metrics

    def policy(self, n: int, without: Collection[str | None] = ()) -> str:
        """Labels a policy with its d and any parameter that differs between its results."""
        table = self.results[n].scenario["policy"]
        name = self._short_names[table["name"]]
        parameters = self._distinguishing_parameters[table["name"]]
        hidden = self.results[n].varied.keys() & without
        shown = {k: v for k, v in table.items() if k in parameters and f"policy.{k}" not in hidden}
        return policy_label(name, shown)

    def setting(self, n: int, without: Collection[str | None] = ()) -> str:
        """Describes what distinguishes this result, apart from its policy."""
        result = self.results[n]
        if not self.keys:
            return str(result.scenario["name"]) if self._has_several_names else ""
        return ", ".join(
            f"{key} = {shown_value(key, value)}"
            for key, value in result.varied.items()
            if not is_policy_key(key) and key not in without
        )

    def label(self, n: int) -> str:
        return self._labels[n]

    def named(self, numbers: Sequence[int]) -> str:
        if len(numbers) > _MAX_NAMED:
            return f"{len(numbers):,} of {len(self.results):,} results"
        return "; ".join(map(self.label, numbers))

    @cached_property
    def _has_several_names(self) -> bool:
        return len({one.scenario["name"] for one in self.results}) > 1

    @cached_property
    def _labels(self) -> list[str]:
        names = [one.scenario["name"] for one in self.results]
        if not self.keys and len(set(names)) == len(names) > 1:
            return names
        labels, policies = [], [self.policy(n) for n in range(len(names))]
        has_several_policies = len(set(policies)) > 1
        for n in range(len(self.results)):
            setting = self.setting(n)
            policy = policies[n] if has_several_policies or not setting else ""
            labels.append(", ".join(filter(None, (policy, setting))))
        uses = Counter(labels)
        return [f"{one} [{n}]" if uses[one] > 1 else one for n, one in enumerate(labels)]

    @cached_property
    def _short_names(self) -> dict[str, str]:
        """Names a plug-in by its class, with as much of its path as makes the name unique."""
        names = {one.scenario["policy"]["name"] for one in self.results}
        short = {name: name for name in names}
        for separator in ("/", ":"):
            tails = Counter(name.rpartition(separator)[2] for name in names)
            short |= {n: tail for n in names if tails[tail := n.rpartition(separator)[2]] == 1}
        return short

    @cached_property
    def _distinguishing_parameters(self) -> dict[str, set[str]]:
        first: dict[str, Mapping[str, Any]] = {}
        parameters: dict[str, set[str]] = {}
        for table in (one.scenario["policy"] for one in self.results):
            other = first.setdefault(table["name"], table)
            differing = {key for key in table if table[key] != other.get(key)}
            parameters.setdefault(table["name"], {"d"}).update(differing)
        return parameters


def is_time_key(key: str) -> bool:
    return key.endswith(_TIME_KEYS) and not is_policy_key(key)


def shown_value(key: str, value: Any) -> str:
    is_time = is_time_key(key) and isinstance(value, int | float)
    return format_time(value, 6) if is_time else as_written(value)
