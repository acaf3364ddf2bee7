"""Formats numbers, intervals and names for the terminal and for reports."""

from collections.abc import Mapping
from typing import Any

from lbemu.policies import registry
from lbemu.policies.real_proxy import Proxy
from lbemu.results.metrics import METRICS, is_time
from lbemu.results.result import Result
from lbemu.scenario.units import format_time, rounded
from lbemu.theory.prediction import Estimate

ENGINES = {"run": "live", "simulate": "simulated", "predict": "theory", "serve": "served"}


def figure(metric: str, value: float | None, digits: int = 4) -> str:
    if value is None:
        return ""
    if is_time(metric):
        return format_time(value, digits)
    short = rounded(value, digits)
    number = f"{value:,.0f}" if abs(short) >= 1000 else f"{short:g}"
    return f"{number}/s" if metric in METRICS and METRICS[metric].unit == "per second" else number


def value_of(metric: str, estimate: Estimate | None, digits: int = 4) -> str:
    return figure(metric, estimate.value, digits) if estimate else ""


def interval_of(metric: str, estimate: Estimate | None) -> str:
    if estimate is None or estimate.low is None:
        return ""
    low, high = figure(metric, estimate.low), figure(metric, estimate.high)
    if estimate.high is None:
        return f"above {low}"
    if estimate.value == 0 and estimate.high:
        return f"below {figure(metric, estimate.high, 2)}"
    return f"{low} to {high}" if low != high else ""


def with_spread(name: str, estimate: Estimate | None) -> str:
    if estimate is None or estimate.low is None or estimate.high is None:
        return value_of(name, estimate)
    if estimate.value == 0:
        return interval_of(name, estimate)
    below, above = estimate.value - estimate.low, estimate.high - estimate.value
    if above < 1e-9 * estimate.value:
        return value_of(name, estimate)
    if above > 1.5 * below:
        return f"{value_of(name, estimate)} ({interval_of(name, estimate)})"
    spread = rounded((above + below) / 2, 2)
    return f"{value_of(name, estimate)} ± {figure(name, spread)}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def policy_label(name: str, parameters: Mapping[str, Any]) -> str:
    """Returns a label such as `power-of-d (d = 2)`."""
    return f"{name} ({shown})" if (shown := assignments(parameters)) else name


def describe_run(result: Result) -> str:
    """Names the policy, the cluster's size and the engine. Most defaults are omitted."""
    table = result.scenario["policy"]
    built_in = registry.BUILT_IN.get(table["name"])
    is_proxy = built_in is not None and issubclass(built_in, Proxy)
    policy = {
        key: one
        for key, one in table.items()
        if key == "d" or is_proxy or one != getattr(built_in, key, None)
    }
    label = policy_label(policy.pop("name").rpartition(":")[2], policy)
    servers = sum(kind["count"] for kind in result.scenario["servers"])
    return f"{label} on {counted(servers, 'server')}, {ENGINES[result.engine]}"


def as_written(value: Any) -> str:
    """Formats a value from a scenario in the style of TOML."""
    if isinstance(value, Mapping):
        return f"{{{assignments(value)}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_written, value))}]"
    if isinstance(value, bool | None):
        return str(value).lower()
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def assignments(table: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {as_written(one)}" for key, one in table.items() if one is not None)
