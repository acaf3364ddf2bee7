"""Jobs drawn from a scenario's distributions."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from lbemu.errors import InputError
from lbemu.scenario import Scenario, limits
from lbemu.scenario.distributions import Constant, Gamma
from lbemu.scenario.model import Keys
from lbemu.workload.jobs import Floats, Integers, Jobs, Profile
from lbemu.workload.rate_profile import RateProfile
from lbemu.workload.sampling import draw, draw_each

TASKS_PER_CHUNK = 8192
"""Changing this changes the jobs that a seed gives."""


class Synthetic:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._rates = RateProfile(scenario, scenario.horizon)
        self.profile = Profile(
            class_names=tuple(demand.name for demand in scenario.demands),
            rate=scenario.rate,
            load=scenario.load,
            mean_service=scenario.mean_service,
            mean_batch=scenario.workload.batch.mean,
        )

    def chunks(self, seed: np.random.SeedSequence) -> Iterator[Jobs]:
        # A stream for each, so that changing the service times leaves the arrivals as they were.
        gaps, batches, classes, services, keys = map(np.random.default_rng, seed.spawn(5))
        demands, profile = self._scenario.demands, self.profile
        shares = [demand.rate / profile.rate for demand in demands]
        sizes = np.array([demand.size for demand in demands])
        count = max(1, round(TASKS_PER_CHUNK / profile.mean_batch))
        workload, elapsed = self._scenario.workload, 0.0
        while True:
            if workload.clients:
                times = draw(workload.think or Constant(0.0), gaps, count)
            else:
                steady = elapsed + np.cumsum(self._gaps(gaps, count))
                elapsed, times = steady[-1], self._rates.moved(steady)
            tasks = self._batch_sizes(batches, count)
            kept = tasks > 0
            if not kept.any():
                continue
            if len(demands) == 1:
                job_class = np.zeros(kept.sum(), np.int64)
                service = draw(demands[0].service, services, int(tasks.sum()))
            else:
                job_class = classes.choice(len(demands), count, p=shares)[kept]
                of_tasks = np.repeat(job_class, tasks[kept])
                service = draw_each(tuple(demand.service for demand in demands), of_tasks, services)
            key = _draw_keys(workload.keys, keys, len(job_class)) if workload.keys else None
            yield Jobs(times[kept], tasks[kept], job_class, sizes[job_class], service, key)

    def _gaps(self, rng: np.random.Generator, count: int) -> Floats:
        mean, cv = self.profile.mean_batch / self.profile.rate, self._scenario.workload.arrival_cv
        if cv is None or cv == 1:
            return rng.exponential(mean, count)
        return draw(Gamma(mean, cv) if cv > 1e-6 else Constant(mean), rng, count)

    def _batch_sizes(self, rng: np.random.Generator, count: int) -> Integers:
        """Rounded up or down at random, which keeps the mean; a job of no tasks is no job."""
        if self._scenario.workload.batch == Constant(1.0):
            return np.ones(count, np.int64)
        sizes = np.floor(draw(self._scenario.workload.batch, rng, count) + rng.random(count))
        if sizes.max() > limits.TASKS_PER_JOB:
            raise InputError(
                f"{self._scenario.name}: workload.batch: drew a job of {sizes.max():,.0f} tasks, "
                f"and the limit is {limits.TASKS_PER_JOB:,}; give it a lighter tail"
            )
        return sizes.astype(np.int64)


def _draw_keys(keys: Keys, rng: np.random.Generator, count: int) -> Integers:
    """Key k, counted from 0, is drawn in proportion to 1 / (k + 1) ^ zipf."""
    if not keys.zipf:
        return rng.integers(keys.count, size=count)
    cumulative = _cumulative_popularity(keys)
    drawn: Integers = np.searchsorted(cumulative, rng.random(count) * cumulative[-1])
    return drawn


@lru_cache(maxsize=2)
def _cumulative_popularity(keys: Keys) -> Floats:
    return np.cumsum(np.arange(1.0, keys.count + 1) ** -keys.zipf)
