"""The limits that a size must meet, as the user gave them and as they imply."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from lbemu.errors import InputError, suggest
from lbemu.results.formatting import figure
from lbemu.results.metrics import label_of
from lbemu.scenario.units import parse_number, parse_time
from lbemu.studies.sizing.resizable_scenario import ResizableScenario
from lbemu.theory.prediction import Estimate

BLOCKING, ERRORS, RESPONSE, P99 = "blocking", "error_rate", "response_mean", "response_p99"

LATE, MOST_LATE = "late", 0.01
"""A p99 is met if at most this share of all tasks is late: over the limit, or never completed."""

IMPLIED_ERRORS = 0.01
"""Without this limit, one server that drops nearly every task would meet any --response."""

Figures = Mapping[str, Estimate]
Limit = float | str | None


@dataclass(frozen=True)
class Target:
    limits: dict[str, float]
    """The highest allowed value of each metric."""
    job_class: str | None = None
    implied: str | None = None
    """The metric whose limit the user did not give."""

    def __str__(self) -> str:
        return described(self.limits, self.job_class)

    @property
    def rarest_share(self) -> float:
        """The lowest of the limits on a share of the tasks, or 1 if there is none."""
        shares = [self.limits.get(name, 1.0) for name in (BLOCKING, ERRORS)]
        return min(*shares, MOST_LATE if P99 in self.limits else 1.0)

    def limits_on(self, figures: Figures) -> dict[str, float]:
        """A simulated p99 is judged by the share of late tasks, which exists even if it is
        infinite."""
        if LATE not in figures:
            return self.limits
        return {name: one for name, one in self.limits.items() if name != P99} | {LATE: MOST_LATE}

    def is_met_by(self, figures: Figures) -> bool:
        return all(
            name in figures and figures[name].value <= limit
            for name, limit in self.limits_on(figures).items()
        )

    def values_in(self, figures: Figures) -> str:
        return described({name: figures[name].value for name in self.limits if name in figures})


def described(values: Mapping[str, float], job_class: str | None = None) -> str:
    each = (f"{label_of(name)} {figure(name, value)}" for name, value in values.items())
    return " and ".join(each) + (f" in class {job_class}" if job_class else "")


def target_for(
    resizable: ResizableScenario,
    blocking: Limit,
    response: Limit,
    p99: Limit,
    errors: Limit,
    job_class: str | None,
) -> Target:
    """Raises InputError if the target is meaningless."""
    given = {
        BLOCKING: _share("--blocking", blocking),
        RESPONSE: _time("--response", response),
        P99: _time("--p99", p99),
        ERRORS: _share("--errors", errors),
    }
    limits = {name: limit for name, limit in given.items() if limit}
    if not limits:
        raise InputError(
            "give a target, as in --p99 400ms, --errors 0.1%, --blocking 1e-4 or --response 250ms"
        )
    name, classes = resizable.original.scenario.name, resizable.original.profile.class_names
    if job_class is not None and job_class not in classes:
        raise InputError(
            f"{name}: --class: there is no class {job_class!r}; {suggest(str(job_class), classes)}"
        )
    if not resizable.can_block:
        limits.pop(BLOCKING, None)
        if not resizable.can_fail:
            limits.pop(ERRORS, None)
    if not limits:
        problem = (
            "--errors: no task can be blocked, fail or time out; set requests.timeout or"
            if errors
            else "--blocking: servers with no capacity block nothing; set"
        )
        raise InputError(f"{name}: {problem} servers.0.capacity, or size by --response or --p99")
    implied = None
    if limits.keys() & {RESPONSE, P99} and ERRORS not in limits:
        if resizable.can_fail:
            implied = ERRORS
            allowed = 0.0 if P99 in limits else limits.get(BLOCKING, 0.0)
            limits[ERRORS] = min(1.0, IMPLIED_ERRORS + allowed)
        elif resizable.can_block and BLOCKING not in limits:
            implied, limits = BLOCKING, {BLOCKING: IMPLIED_ERRORS} | limits
    return Target(limits, job_class, implied)


def _share(flag: str, given: Limit) -> float | None:
    share = _parsed(flag, given, parse_number)
    if share is not None and not 0 < share < 1:
        raise InputError(f"{flag} must lie above 0 and below 1, as in {flag} 1e-4 or 0.5%")
    return share


def _time(flag: str, given: Limit) -> float | None:
    time = _parsed(flag, given, parse_time)
    if time is not None and not 0 < time < math.inf:
        raise InputError(f"{flag} must be a time above 0, as in {flag} 250ms")
    return time


def _parsed(flag: str, given: Limit, parse: Callable[[str], float]) -> float | None:
    try:
        return None if given is None else parse(str(given))
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
