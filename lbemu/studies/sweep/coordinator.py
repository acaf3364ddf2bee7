"""A sweep from its points to its results: checked first, given common warm-ups, then run."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

from msgspec import structs

from lbemu.engines.experiment import Experiment
from lbemu.engines.progress import Progress, silent
from lbemu.errors import InputError
from lbemu.report.comparison import alike_but_for_policy, with_differences
from lbemu.results.formatting import assignments
from lbemu.results.result import Result
from lbemu.results.warnings import Code
from lbemu.scenario.overrides import overridden
from lbemu.studies.sweep.grid import Point
from lbemu.studies.sweep.point_evaluation import Failure, Runner, SweepEngine, Work, inputs_of
from lbemu.studies.sweep.result_cache import ResultCache


class Sweep:
    def __init__(self, points: Sequence[Point], engine: SweepEngine, ladder: bool = True) -> None:
        self._points, self._engine = points, engine
        self._works: list[Work] = []
        self._needs_warmup: list[bool] = []
        for point in points:
            experiment = _checked(point, engine)
            tables = point.scenario.to_dict()
            self._works.append(Work(engine, tables, ladder, inputs_of(tables)))
            self._needs_warmup.append(engine != "predict" and experiment.warmup is None)
        self._answers: dict[int, Result | Failure] = {}
        self._cache: ResultCache | None = None
        self.reused = 0

    @property
    def has_results(self) -> bool:
        return any(isinstance(answer, Result) for answer in self._answers.values())

    @contextmanager
    def stored_in(self, folder: Path, overwrite: bool, record_format: str | None) -> Iterator[None]:
        fingerprints = [work.fingerprint for work in self._works]
        cache = self._cache = ResultCache(folder, fingerprints, overwrite, record_format)
        for n, work in enumerate(self._works):
            self._works[n] = replace(work, records=cache.records_path(n))
        with cache.in_use():
            yield

    def run(self, runner: Runner, progress: Progress = silent) -> None:
        """What has ended is in `results`, however this returns."""
        self._share_warmups(runner, lambda stage, done: progress(f"warm-ups, {stage}", done))
        self._reuse_cached_results()
        left = [n for n in range(len(self._works)) if n not in self._answers]
        with closing(runner([self._works[n] for n in left], progress)) as answers:
            for position, answer in answers:
                assert isinstance(answer, Result | Failure)
                if self._cache and isinstance(answer, Result):
                    self._cache.keep(left[position], answer)
                self._answers[left[position]] = answer

    def results(self) -> list[Result]:
        """One for each point. A point without figures is `partial`, and its warning says why."""
        listed = []
        for number, (point, work) in enumerate(zip(self._points, self._works, strict=True)):
            answer = self._answers.get(number)
            if not isinstance(answer, Result):
                answer = Result(
                    engine=self._engine,
                    scenario=work.scenario,
                    verdict="inconclusive",
                    partial=True,
                ).with_warnings(
                    [Code.POINT_FAILED(reason=answer.reason) if answer else Code.POINT_NOT_RUN()]
                )
            listed.append(structs.replace(answer, varied=point.varied))
        return with_differences(listed)

    def store(self, results: Sequence[Result]) -> Path | None:
        return self._cache.save(results) if self._cache else None

    def _share_warmups(self, runner: Runner, progress: Progress) -> None:
        """Policies are measured on the same jobs only after the same warm-up: the longest."""
        groups = [
            group
            for group in alike_but_for_policy([point.varied for point in self._points])
            if len(group) > 1 and self._needs_warmup[group[0]]
        ]
        chosen = self._own_warmups([n for group in groups for n in group], runner, progress)
        for group in groups:
            longest = max((chosen[n] for n in group if n in chosen), default=None)
            for n in group:
                tables = overridden(self._works[n].scenario, {"run.warmup": longest})
                self._works[n] = replace(self._works[n], scenario=tables)

    def _own_warmups(
        self, numbers: Sequence[int], runner: Runner, progress: Progress
    ) -> dict[int, float]:
        kept = {n: self._cache.warmup(n) for n in numbers} if self._cache else {}
        chosen = {n: warmup for n, warmup in kept.items() if warmup is not None}
        left = [n for n in numbers if n not in chosen]
        pilots = [replace(self._works[n], step="warmup", records=None) for n in left]
        with closing(runner(pilots, progress)) as answers:
            for position, answer in answers:
                if isinstance(answer, Failure):
                    self._answers[left[position]] = answer
                    continue
                assert isinstance(answer, float)
                chosen[left[position]] = answer
                if self._cache:
                    self._cache.keep(left[position], answer)
        return chosen

    def _reuse_cached_results(self) -> None:
        if (cache := self._cache) is None:
            return
        for n, work in enumerate(self._works):
            kept = cache.result(n)
            if kept is None or not _is_final(kept):
                continue
            if kept.scenario != work.scenario:
                cache.require_force("points with another warm-up than these policies must share")
            elif not cache.lacks_records(n):
                self._answers[n] = kept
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


def _is_final(result: Result) -> bool:
    """A live run that broke or fell behind may do better another time."""
    return result.verdict == "unstable" or not (result.partial or result.verdict == "overloaded")
