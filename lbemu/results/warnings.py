"""Every warning that a result can carry. Logic reads a warning's code, and never its text."""

from dataclasses import dataclass
from enum import Enum


class Code(Enum):
    """Results store the name in lower case. The value is the template of the text."""

    # From theory, or from the workload.
    NO_MODEL = "No prediction: {reason}"
    CAVEAT = "{caveat}"
    UNSTABLE = "Queues will grow without bound: {reason}"
    TRACE = "{problem}"
    LATE_EVENTS = "{count} of the events would come after the run, and are ignored."
    VERY_LONG_TIME = (
        "{name} is {seconds:,.0f} s, which is {ratio:,.0f} times the mean service time. If you "
        'meant milliseconds, write "{seconds:.0f}ms".'
    )
    IMPLAUSIBLE_LOAD = (
        "The traffic is {load:,.0f} times what the servers can serve, at a mean service time of "
        "{service}. Check the units: a time without one is in seconds."
    )
    PROXY_LACKS = (
        "{key} is modelled in lbemu's own way. A real {proxy} has no setting that does the same, "
        "so lbemu run would refuse it."
    )

    # The emulator was overloaded.
    EMULATOR_OVERLOADED = (
        "The emulator could not keep up. These numbers measure its overload, not your scenario: "
        "{symptoms}. The mean service time is {service}. {remedy} run.speedup (it may be below "
        "1), or give the run more cores."
    )
    PROBES_WITHHELD = (
        "{count:,} probes were not sent, because a dispatcher may have only {limit:,} outstanding; "
        "probe fewer servers, or lower the latency."
    )

    # The run did not reach its end.
    TOO_MANY_IN_FLIGHT = (
        "The run was stopped with more than {limit:,} tasks in flight; lower the load, or give the "
        "servers a capacity."
    )
    FAULT = "Partial result: {subject} {what} at {time}."
    TASKS_LOST = (
        "The outcome of {count:,} tasks was never reported, so they count as failed. They were "
        "probably the longest, so the delays shown are too low."
    )
    POINT_FAILED = "This point failed: {reason}"
    POINT_NOT_RUN = "This point was not run: the sweep was stopped first."

    # About the measurement.
    DRIFTING = (
        "The cluster's occupancy was still drifting, so these are not steady-state figures; "
        "raise run.warmup and run.duration."
    )
    TASKS_FAILED = "{count:,} tasks failed, because their connections to a server broke."
    SPANS_EVENTS = "The figures span all events, and may include the start from an empty cluster."
    INFINITE_VARIANCE = (
        "Service or waiting times have infinite variance, so the intervals are too narrow, and "
        "mean delays are usually too low."
    )
    SHORT_WARMUP = (
        "Queues as long as theory predicts take about {time} to build up in an empty cluster; "
        "raise run.warmup to that."
    )
    NOT_SETTLED = (
        "The run is too short for its queues, which may need up to {time} to build up in an empty "
        "cluster, so delays may be too low. {remedy}."
    )
    UNRELIABLE_INTERVAL = (
        "The run is too short to measure the {label}. An interval this wide often misses the true "
        "value. {remedy}."
    )
    FEW_COMPLETED = (
        "Only {count} tasks completed, so the delays and their intervals are rough, and high "
        "percentiles may be missing."
    )
    NOT_RECOVERED = (
        "The cluster had not recovered when the run ended, {time} after the last event: the "
        "{label} was still {value}. To see whether it does, lengthen the run, and raise run.warmup "
        "so that only the time after the events is measured."
    )
    ROLLOUT_CUT_SHORT = "The run ends before the rollout does, which is at {time}."
    CAN_COLLAPSE = (
        "This run stayed healthy, but a spike could start a retry storm that does not end, in "
        "which {errors:.0%} of tasks fail. lbemu predict says more."
    )
    COLLAPSED = (
        "The run was in a retry storm, at {attempts} attempts a task, so it is compared with the "
        "model's collapsed state and not with the healthy one."
    )
    BETWEEN_STATES = (
        "At {attempts} attempts a task, the run was probably healthy for part of its time and in a "
        "retry storm for the rest, so it matches neither of the model's states."
    )
    PROBES_TIMED_OUT = "{count:,} probes were not answered within network.probe_timeout."
    FALLBACKS = (
        "{count:,} tasks went to a random server, since none of their probes was answered in time."
    )
    REDIRECTED = (
        "{count:,} attempts went to a random server, because the servers that the policy chose or "
        "probed were not available."
    )
    SERVICE_REPEATED = (
        "Every attempt of a task has the same service time, so another attempt avoids a busy "
        "server but not a slow request. Set requests.redraw = true if slowness is a matter of luck."
    )
    SERVICE_REDRAWN = (
        "Every attempt draws its own service time (requests.redraw), so another attempt can cure "
        "a slow one. That is optimistic if some requests are slow by nature."
    )
    ONE_REPLAY = (
        "This scenario changes over time, so one run gives no intervals; raise run.replications."
    )
    OFFERED_RATE_FELL = (
        "Clients wait for each response, so the offered rate fell to {mean} on average, and to "
        "{lowest} at its lowest. With no waiting it would be {unhindered}. Traffic that does not "
        "wait would see longer delays."
    )
    RANKED_BY_VACANCY = (
        "The policy ranks servers by vacancy, so it prefers those with a longer queue limit even "
        'when they have more tasks waiting. Set policy.rank = "tasks" to rank by tasks.'
    )
    PRECISION_NOT_REACHED = "At the limit of {limit:,} tasks {reached}; raise --max-tasks."

    TRAFFIC_GROWS = (
        "The scenario gives workload.load, so the traffic grows with the servers, from {least} to "
        "{most}. To compare clusters under the same traffic, set workload.rate instead."
    )

    # From the comparison with theory, and with a simulation.
    NOTHING_TO_COMPARE = "The prediction has neither blocking nor a mean delay."
    TOO_FEW_TASKS = "Only {count} tasks were measured; raise run.duration."
    DIFFERS = "The {label} is {measured}, but theory gives {predicted}."
    WIDE_INTERVAL = (
        "For the {label}, this run cannot tell a match with theory from a real difference; raise "
        "run.duration or run.replications."
    )
    DIFFERS_FROM_SIMULATION = (
        "The live {label} is {live}, but a simulation of the same jobs gives {simulated}. The "
        "cluster's size and the cost of messages do not explain the difference."
    )
    PROXY_DIFFERS = "{proxy} {version} differs from its model: {how}."
    SMALL_BACKLOG = (
        "A job opens about {needed:,} connections at once, and this system lets only {limit:,} "
        "wait, so some will be late or fail. Raise somaxconn{remedy}."
    )
    KEY_IGNORED = "{policy} ignores {key}."
    NO_LADDER = "There is no ladder, because one of its simulations failed: {error}"

    # About the answer of `lbemu size`.
    BLOCKING_IMPLIED = (
        "A blocked task has no response time, so blocking is also held to {limit:.0%}; "
        "--blocking changes that."
    )
    ERRORS_IMPLIED = (
        "A task that is blocked, fails or times out has no response time, so the error rate is "
        "also held to {percent:.3g}%; --errors changes that."
    )
    P99_COUNTS_ERRORS = "The p99 counts errors as too slow, so it holds the error rate to 1%."
    SIZED_FOR_CLIENTS = (
        "Clients wait for each response, so fewer servers are offered less traffic. Traffic that "
        "does not wait may need more servers."
    )
    ROLLOUT_OUTLASTS_TRACE = "At this size the trace ends before the rollout does."
    SIZED_FOR_TRACE = (
        "The answer is for the average replay of this trace, on a cluster that starts empty. "
        "The intervals cover only the differences between replays, so traffic from other days may "
        "need more servers."
    )
    TRACE_TOO_SHORT = "The trace has too few tasks to say much about a share this small."
    SIZED_FOR_AVERAGE = "The target is met on average over the run, not at its worst moment."
    FAILURES_NOT_COUNTED = (
        "A share of {share:.2g} of the tasks failed or timed out. Blocking does not count them; "
        "--errors does."
    )
    SIZE_RUN_TOO_SHORT = "The run at this size was too short, so its figures may be too good."
    NOT_MONOTONIC = "One size met the target and a larger one missed it; the answer is above both."
    PROXY_MODELLED = "{proxy} was not run. The answer is for the built-in policy that models it."
    BLOCKING_OVER_ALL_SIZES = (
        "Blocking is over all tasks; the largest are blocked more often. See --class."
    )

    def __call__(self, **values: object) -> "ResultWarning":
        return ResultWarning(self, self.value.format(**values))


PARTIAL_CODES = (
    Code.TOO_MANY_IN_FLIGHT,
    Code.FAULT,
    Code.TASKS_LOST,
    Code.POINT_FAILED,
    Code.POINT_NOT_RUN,
)
"""The warnings that say why a result is partial."""

NOTE_CODES = (Code.NO_MODEL, Code.SERVICE_REPEATED, Code.SERVICE_REDRAWN)
"""These say nothing against a result, so they are shown as information."""


@dataclass(frozen=True)
class ResultWarning:
    code: Code
    text: str
