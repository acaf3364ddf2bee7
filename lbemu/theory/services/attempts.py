"""What becomes of tasks when the servers carry a given load of attempts.

Attempts are taken to meet independent queues. The unit of time is the mean service time.
"""

import math
from functools import cached_property

import numpy as np
from msgspec.structs import replace

from lbemu.core.outcomes import BLOCKED, OUTCOMES, TIMED_OUT
from lbemu.core.request_rules import MAX_BACKOFF_IN_BASES, RETRIES_ALWAYS_IN_BUDGET
from lbemu.theory.message_cost import message_cost
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import model_for
from lbemu.theory.prediction import NoModel
from lbemu.theory.solvers.delay_distribution import ArrayCdf, waiting_time
from lbemu.theory.solvers.independent_servers import erlang_b
from lbemu.theory.solvers.numerics import Floats, quadrature, sum_by_index
from lbemu.theory.solvers.pools import SteadyState, TooLarge
from lbemu.workload.sampling import draw

_LONGEST_EXPONENTIAL = 40.0
_ALMOST_NONE = 1e-12
_DRAWS = 200_000


class RetryRules:
    """The scenario's timeouts and retries, as the model needs them."""

    def __init__(self, inputs: ModelInput) -> None:
        scenario, requests, unit = inputs.scenario, inputs.scenario.requests, inputs.mean_service
        self.inputs, self.requests, self.stream = inputs, requests, inputs.only_stream()
        at_rate = model_for(scenario).at_rate
        if at_rate is None:
            raise NoModel(f"timeouts and retries have no model under {scenario.policy_name}")
        self.at_rate = at_rate
        self.messaging = message_cost(inputs, inputs.probes_per_task)
        self.probe_wait = (self.messaging.probe_wait or 0.0) / unit
        self.round_trip = 2 * self.messaging.latency / unit
        whole = (requests.timeout or math.inf) / unit - self.probe_wait
        each = (requests.attempt_timeout or math.inf) / unit
        self.timeout = min(whole, each)
        self.deadline = self.timeout - self.round_trip
        """The longest sojourn whose response is in time."""
        self.retries_blocked = OUTCOMES[BLOCKED] in requests.retry_on
        self.retries_timed_out = OUTCOMES[TIMED_OUT] in requests.retry_on and each < whole
        has_limit = requests.retry_budget is not None or requests.max_active_retries is not None
        self.is_limited = has_limit and requests.retries > 0
        limits = np.minimum(2.0 ** np.arange(requests.retries), MAX_BACKOFF_IN_BASES)
        self.backoffs = limits * requests.backoff / unit / 2
        longest = (requests.retries + 1) * (each + self.probe_wait) + 2 * self.backoffs.sum()
        self.is_cut_short = self.retries_timed_out and whole + self.probe_wait < longest * (
            1 - 1e-9
        )
        self.backs_off_for_long = 2 * self.backoffs.sum() > whole / 4
        """Whether the back-offs can take a large part of the task's timeout."""
        self.pool = pool = inputs.pools[0]
        in_order = pool.serves_in_order or pool.places(self.stream.size) <= pool.processors
        if requests.has_timeouts and (len(inputs.pools) > 1 or not in_order):
            raise NoModel("timeouts have a model only on identical fifo or slots servers")
        if self.deadline <= 0:
            raise NoModel("the timeout is no longer than the messages take", "raise it")
        self._service_times: dict[int, tuple[Floats, Floats]] = {}

    def service_times(self, panels: int) -> tuple[Floats, Floats]:
        """Service times and their probabilities. The last stands for all that miss the deadline."""
        if panels not in self._service_times:
            self._service_times[panels] = self._discretised(panels)
        return self._service_times[panels]

    def _discretised(self, panels: int) -> tuple[Floats, Floats]:
        longest = self.deadline * self.pool.speed
        if math.isinf(longest):
            return np.ones(1), np.ones(1)
        if self.inputs.is_exponential:
            longest = min(longest, _LONGEST_EXPONENTIAL)
            times, weights = quadrature(longest, panels)
            weights = np.append(weights * np.exp(-times), math.exp(-longest))
            return np.append(times, longest + 1), weights / weights.sum()
        draws = draw(self.inputs.services[0], np.random.default_rng(0), _DRAWS)
        draws = draws / draws.mean()
        cells = 8 * panels
        scaled = np.sqrt(draws / min(longest, draws.max()))
        cell = np.where(draws > longest, cells, np.minimum(scaled * cells, cells - 1)).astype(int)
        counts = np.bincount(cell, minlength=cells + 1)
        used = counts > 0
        return sum_by_index(cell, draws, cells + 1)[used] / counts[used], counts[used] / _DRAWS


class Attempts:
    """Arrays are by service time. With `redraw`, the chances are the same for all of them."""

    def __init__(self, rules: RetryRules, attempt_load: float, panels: int = 8) -> None:
        self.rules, self.attempt_load = rules, attempt_load
        self.rate = rules.stream.rate * attempt_load / rules.inputs.scenario.load
        self.steady = self._steady_state()
        """None if the queues grow without bound."""
        self.blocked = self.steady.mean_blocking if self.steady else 0.0
        self.work, self.weights = rules.service_times(panels)
        self.slack = rules.deadline - self.work / rules.pool.speed
        in_time = self.wait_cdf(self.slack)
        if rules.requests.redraw:
            in_time = np.full(len(in_time), self.weights @ in_time)
        self.timed_out = (1 - self.blocked) * np.maximum(1 - in_time, 0.0)
        self.retried = (
            self.blocked * rules.retries_blocked + self.timed_out * rules.retries_timed_out
        )
        self.allowed = self._share_allowed()
        """The share of retries that the budget and the limit on active retries let through."""
        self.counts = self._counts(self.allowed, rules.requests.retries)

    @property
    def per_task(self) -> float:
        return float(self.weights @ self.counts)

    @property
    def task_load(self) -> float:
        """The load of tasks that makes this load of attempts."""
        return self.attempt_load * float(self.weights @ self.work) / self._work_of(self.counts)

    @property
    def blocking(self) -> float:
        return float(self.weights @ self._last(self.rules.retries_blocked)) * self.blocked

    @property
    def error_rate(self) -> float:
        late = self.weights @ (self._last(self.rules.retries_timed_out) * self.timed_out)
        return min(1.0, self.blocking + float(late))

    @cached_property
    def wait_cdf(self) -> ArrayCdf:
        inputs, steady = self.rules.inputs, self.steady
        if math.isinf(self.rules.deadline):
            return np.ones_like
        cdf = waiting_time(steady) if steady else None
        if cdf is None:
            return np.zeros_like
        if inputs.is_exponential or not inputs.can_queue:
            return cdf
        # Variable service lengthens a queue only as far as its capacity lets it.
        spare = max(0.0, 1 - self.attempt_load * (1 - self.blocked))
        factor = 1 + (inputs.finite_squared_cv - 1) / 2 * spare / (spare + self.blocked or 1.0)
        return lambda times: cdf(times / factor)

    def _steady_state(self) -> SteadyState | None:
        rules = self.rules
        can_grow = not rules.pool.capacity and math.isfinite(rules.deadline)
        if can_grow and self.attempt_load > 1 - 1e-9:
            return None
        try:
            return rules.at_rate(rules.inputs, replace(rules.stream, rate=self.rate))
        except TooLarge:
            if can_grow and self.attempt_load > 0.999:
                return None
            raise

    def _counts(self, allowed: float, retries: int) -> Floats:
        counts: Floats = ((allowed * self.retried)[:, None] ** np.arange(retries + 1)).sum(axis=1)
        return counts

    def _work_of(self, counts: Floats) -> float:
        return float(self.weights @ (counts * self.work))

    def _last(self, is_retried: bool) -> Floats:
        """The mean number of a task's attempts that would be its last if they had this outcome."""
        retries = self.rules.requests.retries
        final = (self.allowed * self.retried) ** retries
        return (
            (1 - self.allowed) * self.counts + self.allowed * final if is_retried else self.counts
        )

    def _share_allowed(self) -> float:
        """Treats each dispatcher's active retries as an Erlang loss system."""
        from scipy.optimize import brentq

        rules, requests, inputs = self.rules, self.rules.requests, self.rules.inputs
        if not rules.is_limited:
            return 1.0
        first = rules.probe_wait + rules.round_trip + (1 - self.blocked) * self._mean_time_out()
        retry = first + float(rules.backoffs[0])

        def excess(allowed: float) -> float:
            counts = self._counts(allowed, requests.retries)
            tasks = self.rate * inputs.servers / inputs.dispatchers / self._work_of(counts)
            active = tasks * (float(self.weights @ counts) - 1) * retry
            most = math.inf if requests.max_active_retries is None else requests.max_active_retries
            if requests.retry_budget is not None:
                # The budget is rounded down, which takes half a retry on average.
                budget = requests.retry_budget * (tasks * first + active) - 0.5
                most = min(most, max(RETRIES_ALWAYS_IN_BUDGET, budget))
            whole, part = divmod(most, 1)
            below, above = (erlang_b(int(whole) + n, max(active, 0) / allowed) for n in (0, 1))
            return allowed - 1 + (1 - part) * below + part * above

        if excess(1.0) <= 0 or excess(_ALMOST_NONE) >= 0:
            return float(excess(1.0) <= 0)
        return float(brentq(excess, _ALMOST_NONE, 1.0))

    def _mean_time_out(self) -> float:
        """How long the dispatcher waits for an admitted attempt, without the messages."""
        if math.isinf(self.rules.deadline):
            return self.steady.sojourn if self.steady else math.inf
        waited = self.mean_waits_up_to(np.maximum(self.slack, 0.0))
        return float(self.weights @ (waited + self.rules.deadline - np.maximum(self.slack, 0.0)))

    def wait_table(self, points: int) -> tuple[Floats, Floats]:
        """Times up to the deadline, or until almost no wait is longer, and `wait_cdf` at each."""
        ends = self.rules.deadline / 2.0 ** np.arange(30)
        end = ends[self.wait_cdf(ends) > 1 - 1e-12].min(initial=self.rules.deadline)
        times = np.linspace(0, end, points)
        return times, self.wait_cdf(times)

    def mean_waits_up_to(self, limits: Floats, points: int = 33) -> Floats:
        """The mean of min(wait, limit), for each limit."""
        times, cdf = self.wait_table(points)
        areas = np.cumsum(1 - (cdf[1:] + cdf[:-1]) / 2) * times[1]
        return np.asarray(np.interp(limits, times, np.concatenate([[0.0], areas])), dtype=float)
