"""Runs a sweep: gives compared policies one warm-up and duration, and collects the results."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from msgspec import structs

from lbemu.engines.experiment import Experiment
from lbemu.engines.process_pool import Failure
from lbemu.engines.progress import Progress, silent
from lbemu.errors import InputError
from lbemu.policies.given_classes import PackedClass
from lbemu.reporting.paired_differences import group_ignoring_policy, with_differences
from lbemu.results.formatting import assignments, figure
from lbemu.results.result import Result
from lbemu.results.warnings import Code, ResultWarning
from lbemu.scenario.overrides import overridden
from lbemu.studies.sweep.grid import Point
from lbemu.studies.sweep.point_evaluation import (
    PointExecutor,
    RunKeys,
    Step,
    SweepEngine,
    requests_for,
)
from lbemu.studies.sweep.result_cache import ResultCache


class Sweep:
    def __init__(
        self,
        points: Sequence[Point],
        engine: SweepEngine,
        ladder: bool = True,
        max_tasks: int | None = None,
    ) -> None:
        self._points, self._engine = points, engine
        self._first_steps: list[Step | None] = []
        packed: dict[str, PackedClass | None] = {}
        for point in points:
            experiment = _checked(point, engine)
            self._first_steps.append(_first_step(experiment, engine))
            if (name := point.scenario.policy["name"]) not in packed:
                packed[name] = experiment.packed_class
        scenarios = [one.scenario.to_dict() for one in points]
        self._requests = [
            replace(request, packed_class=packed[request.scenario["policy"]["name"]])
            for request in requests_for(engine, scenarios, ladder, max_tasks)
        ]
        self._answers: dict[int, Result | Failure] = {}
        self._cache: ResultCache | None = None
        self.reused = 0

    @property
    def has_results(self) -> bool:
        return any(isinstance(answer, Result) for answer in self._answers.values())

    @contextmanager
    def stored_in(self, folder: Path, overwrite: bool, record_format: str | None) -> Iterator[None]:
        fingerprints = [request.fingerprint for request in self._requests]
        self._cache = ResultCache(folder, fingerprints, overwrite, record_format)
        with self._cache.in_use():
            yield

    def run(self, executor: PointExecutor, progress: Progress = silent) -> None:
        """After an interruption, `results` still returns the points that had finished."""
        self._share_lengths(executor, lambda stage, done: progress(f"run lengths, {stage}", done))
        self._reuse_cached_results()
        left = [n for n in range(len(self._requests)) if n not in self._answers]
        for n, answer in self._evaluate(left, self._engine, executor, progress):
            assert isinstance(answer, Result)
            self._answers[n] = answer

    def results(self) -> list[Result]:
        """Returns a result for each point. One that failed is `partial`, and says why."""
        listed, about_traffic = [], _about_traffic(self._points)
        for number, (point, request) in enumerate(zip(self._points, self._requests, strict=True)):
            answer = self._answers.get(number)
            if not isinstance(answer, Result):
                answer = Result(
                    engine=self._engine,
                    scenario=request.scenario,
                    verdict="inconclusive",
                    partial=True,
                ).with_warnings(
                    [Code.POINT_FAILED(reason=answer.reason) if answer else Code.POINT_NOT_RUN()]
                )
            listed.append(structs.replace(answer, varied=point.varied).with_warnings(about_traffic))
        return with_differences(listed)

    def store(self, results: Sequence[Result]) -> Path | None:
        return self._cache.save(results) if self._cache else None

    def _share_lengths(self, executor: PointExecutor, progress: Progress) -> None:
        """Gives policies the longest run that any needs, so that all measure the same jobs."""
        groups = [
            group
            for group in group_ignoring_policy([point.varied for point in self._points])
            if len(group) > 1 and self._first_steps[group[0]]
        ]
        cache = self._cache
        cached = {n: cache.run_keys(n) if cache else None for group in groups for n in group}
        chosen = {n: keys for n, keys in cached.items() if keys is not None}
        for step in ("warmup", "length"):
            left = [n for n in cached if n not in chosen and self._first_steps[n] == step]
            for n, keys in self._evaluate(left, step, executor, progress):
                assert isinstance(keys, dict)
                chosen[n] = keys
        for group in groups:
            longest = _longest([chosen[n] for n in group if chosen.get(n)])
            for n in group:
                tables = overridden(self._requests[n].scenario, longest)
                self._requests[n] = replace(self._requests[n], scenario=tables)

    def _evaluate(
        self, numbers: Sequence[int], step: Step, executor: PointExecutor, progress: Progress
    ) -> Iterator[tuple[int, Result | RunKeys]]:
        """Yields and caches each value as it arrives. A failure becomes its point's answer."""
        requests = [replace(self._requests[n], step=step) for n in numbers]
        if self._cache and step == self._engine:
            paths = map(self._cache.records_path, numbers)
            requests = [replace(one, records=next(paths)) for one in requests]
        with closing(executor(requests, progress)) as completions:
            for index, value in completions:
                n = numbers[index]
                if isinstance(value, Failure):
                    self._answers[n] = value
                    continue
                if isinstance(value, Result):
                    # A Dask worker reads copies of the files, under other paths.
                    value = structs.replace(value, scenario=requests[index].scenario)
                if self._cache:
                    self._cache.keep(n, value)
                yield n, value

    def _reuse_cached_results(self) -> None:
        if (cache := self._cache) is None:
            return
        for n, request in enumerate(self._requests):
            cached = cache.result(n)
            if cached is None or not _is_final(cached):
                continue
            if cached.scenario != request.scenario:
                cache.require_force(
                    "points with another warm-up or duration than these policies need"
                )
            elif not cache.lacks_records(n):
                self._answers[n] = cached
                self.reused += 1
            elif self._engine == "run":
                cache.require_force("live points that were measured without --records")


def _checked(point: Point, engine: SweepEngine) -> Experiment:
    try:
        experiment = Experiment(point.scenario)
        if engine == "simulate":
            experiment.check_size()
        elif engine == "run":
            from lbemu.engines.live import preflight
            from lbemu.engines.live.options import LiveOptions

            preflight.check_run(experiment, LiveOptions())
    except InputError as error:
        raise InputError(f"{error} (at {assignments(point.varied)[:200]})") from None
    return experiment


def _first_step(experiment: Experiment, engine: SweepEngine) -> Step | None:
    if engine == "simulate" and experiment.chooses_duration:
        return "length"
    return "warmup" if engine != "predict" and experiment.warmup is None else None


def _longest(lengths: Sequence[RunKeys]) -> dict[str, float | None]:
    if not lengths:
        return {}
    keys: dict[str, float | None] = {"run.warmup": max(one["run.warmup"] for one in lengths)}
    if timed := [one for one in lengths if "run.duration" in one]:
        duration = max(one["run.duration"] for one in timed)
        total = max(one["run.duration"] * one["run.replications"] for one in timed)
        count = max(1, int(total / duration + 1e-9))
        keys |= {"run.duration": total / count, "run.replications": count}
        keys["run.default_duration"] = None
    return keys


def _about_traffic(points: Sequence[Point]) -> list[ResultWarning]:
    """At a fixed load, a larger cluster gets more traffic, so more servers seem not to help."""
    rates: dict[str, list[float]] = {}
    for point in points:
        workload = point.scenario.workload
        if workload.load is not None and not workload.trace:
            rest = {k: v for k, v in point.varied.items() if k.partition(".")[0] != "servers"}
            rates.setdefault(assignments(rest), []).append(point.scenario.rate)
    for same in rates.values():
        if max(same) > 1.001 * min(same):
            least, most = (figure("throughput", rate) for rate in (min(same), max(same)))
            return [Code.TRAFFIC_GROWS(least=least, most=most)]
    return []


def _is_final(result: Result) -> bool:
    """A live run that failed or was overloaded is run again, since it may then succeed."""
    return result.verdict == "unstable" or not (result.partial or result.verdict == "overloaded")
