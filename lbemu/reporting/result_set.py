"""Works out what varies in a list of results, which can be compared, and how to label each."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

from msgspec.structs import replace

from lbemu.reporting.error_rates import with_error_rate
from lbemu.reporting.paired_differences import (
    VISIBLE_CHANGE,
    are_apart,
    comparable_groups,
    is_policy_key,
    sign_of,
    with_differences,
)
from lbemu.results.formatting import ENGINES, as_written, counted, describe_run, policy_label
from lbemu.results.metrics import informative, is_a_service
from lbemu.results.result import Metrics, Result, judged_against, unusable_reason
from lbemu.results.server_table import unusual_servers
from lbemu.scenario.distributions import Percentiles
from lbemu.scenario.units import format_time

P99 = "response_p99"
_MAX_NAMED = 3
_PERCENT_KEYS = (".retry_budget", ".max_ejected")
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
    ".slow_start",
    "_for",
    ".lasts",
    ".every",
    ".interval",
    ".think",
    *(f".{name}" for name in Percentiles.__struct_fields__),
    ".think.mean",
)


class ResultSet:
    """Methods identify a result by its position in the list."""

    def __init__(
        self, results: Sequence[Result], chosen: str | None = None, is_asked_for: bool = False
    ) -> None:
        self.chosen = chosen
        """The one metric to chart, in place of the main ones."""
        self.is_asked_for = is_asked_for
        """Whether the user named a chart, which is then drawn even if a report would omit it."""
        if len(results) > 1:
            results = [_at_this_size(one) for one in results]
        self.results = with_differences([with_error_rate(one) for one in results])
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
    def is_service(self) -> bool:
        """Whether the scenario is one that operators judge by its errors and its p99."""
        return any(map(is_a_service, self._shown))

    @cached_property
    def errors(self) -> str:
        """The metric that counts every task that was not completed."""
        has_other_errors = any(
            not math.isclose(one["error_rate"].value, one["blocking"].value, abs_tol=1e-12)
            for one in (result.metrics for result in self._shown)
            if "error_rate" in one and "blocking" in one
        )
        all_have_it = len(self._values("error_rate")) >= len(self._values("blocking"))
        is_wanted = has_other_errors or (self.is_service and all_have_it)
        return "error_rate" if is_wanted else "blocking"

    @cached_property
    def mean_delay(self) -> str:
        delay = "response_mean" if self._values("response_mean") else "sojourn_mean"
        has_batches = any(
            not math.isclose(one["job_response_mean"].value, one[delay].value)
            for one in (result.metrics for result in self._shown)
            if "job_response_mean" in one and delay in one
        )
        all_have_it = len(self._values("job_response_mean")) == len(self._values(delay))
        return "job_response_mean" if has_batches and all_have_it else delay

    @cached_property
    def metrics(self) -> list[str]:
        """The main metrics, in order of importance. Delay counts only completed tasks."""
        names = [self.errors] * any(self._values(self.errors)) + [P99] * self.is_service
        return [name for name in (*names, self.mean_delay) if self._values(name)]

    @cached_property
    def charted(self) -> list[str]:
        """The main metrics on which the results differ, or all of them if they differ on none."""

        def differs(metric: str) -> bool:
            own = [one for one in self._shown if metric in one.metrics]
            return are_apart([one.metrics[metric] for one in own]) or any(
                sign_of(gap) and abs(gap.value) > VISIBLE_CHANGE * one.metrics[metric].value
                for one in own
                if one.difference and (gap := one.difference.metrics.get(metric))
            )

        if self.chosen:
            return [self.chosen] * bool(self._values(self.chosen))
        return list(filter(differs, self.metrics)) or self.metrics

    @cached_property
    def columns(self) -> list[str]:
        """The metrics of tables. Errors are among them wherever there could have been any."""
        can_fail = self.is_service or any(self.errors in informative(one) for one in self._shown)
        names = [self.errors] * (can_fail or self.errors in self.metrics) + [self.mean_delay, P99]
        return [name for name in names if self._values(name)]

    @cached_property
    def classes(self) -> list[str]:
        several = (one.classes for one in self._shown if len(one.classes) > 1)
        return list(dict.fromkeys(name for classes in several for name in classes))

    @cached_property
    def unusual_server(self) -> int | None:
        """The server that stands out from its kind in the most results, as the only one."""
        found = [unusual_servers(result) for result in self._shown]
        seen = Counter(one.server for own in found if len(own) == 1 for one in own)
        return max(seen, key=lambda server: seen[server], default=None)

    @cached_property
    def _shown(self) -> list[Result]:
        return [self.results[n] for n in self.usable] or self.results

    def _values(self, metric: str) -> list[float]:
        return [one.metrics[metric].value for one in self._shown if metric in one.metrics]

    @cached_property
    def numeric_keys(self) -> dict[str, int]:
        """The keys that are varied over numbers, with how many values each takes."""
        counts = {}
        for key in self.keys:
            values = [one.varied[key] for one in self.results if key in one.varied]
            if all(type(value) in (int, float) for value in values) and len(set(values)) > 1:
                counts[key] = len(set(values))
        return counts

    @cached_property
    def axis(self) -> str | None:
        """The numeric key with the most values, which is the horizontal axis of sweep charts."""
        counts = {key: count for key, count in self.numeric_keys.items() if key != "seed"}
        return max(counts, key=lambda key: (not is_policy_key(key), counts[key]), default=None)

    def predicted(self, n: int) -> Metrics:
        result = self.results[n]
        prediction = result if result.engine == "predict" else judged_against(result)
        return prediction.metrics if prediction else {}

    @cached_property
    def has_size_corrections(self) -> bool:
        predictions = (one.prediction for one in self.results)
        return any(one and "refined" in one.alternatives for one in predictions)

    def cluster_of_prediction(self, n: int) -> str:
        """Marks a prediction that lacks the correction for size which others here have."""
        own = judged_against(self.results[n])
        return "infinite" if self.has_size_corrections and own and own.accuracy == "limit" else ""

    def of_class(self, n: int, name: str) -> Metrics:
        return self.results[n].classes.get(name, {})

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


def _at_this_size(result: Result) -> Result:
    """A prediction's own figures may be for an infinite cluster, which would hide what varies."""
    if result.engine != "predict" or result.prediction is None:
        return result
    best = result.prediction.for_this_size
    return replace(result, metrics=best.metrics, classes=best.classes or result.classes)


def changes_over_time(result: Result) -> bool:
    workload = result.scenario["workload"]
    return bool(result.scenario.get("events") or workload.get("curve") or workload.get("trace"))


def is_time_key(key: str) -> bool:
    return key.endswith(_TIME_KEYS) and not is_policy_key(key)


def shown_value(key: str, value: Any) -> str:
    if key.endswith(_PERCENT_KEYS) and isinstance(value, int | float):
        return f"{100 * value:.6g}%"
    is_time = is_time_key(key) and isinstance(value, int | float)
    return format_time(value, 6) if is_time else as_written(value)
