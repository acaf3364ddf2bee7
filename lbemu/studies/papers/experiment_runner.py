"""Loads the scenarios of a paper and simulates them on all cores."""

from collections.abc import Callable, Generator, Hashable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from lbemu import theory
from lbemu.engines.process_pool import Failure, ProcessPool
from lbemu.engines.progress import Progress, silent
from lbemu.errors import InputError, RunError
from lbemu.results.result import Result
from lbemu.scenario import Scenario, load, vary
from lbemu.studies.papers.occupancy_snapshots import Snapshots, snapshots
from lbemu.studies.sweep.point_evaluation import PointExecutor, evaluate, requests_for

QUICK_SHARE = 1 / 6
"""The share of each run's tasks that --quick measures."""

SCENARIOS = Path(__file__).parent / "scenarios"

Key = TypeVar("Key", bound=Hashable)
Digest = TypeVar("Digest")


@dataclass
class ExperimentRunner:
    quick: bool = False
    seed: int = 1
    progress: Progress = silent
    runner: PointExecutor = field(default=ProcessPool(evaluate))
    results: list[Result] = field(default_factory=list)
    """Every result that has been simulated so far."""

    def __post_init__(self) -> None:
        if not 0 <= self.seed < 2**63:
            raise InputError("--seed must be a whole number from 0 to 2^63 - 1")

    def scenario(
        self, name: str, changes: Mapping[str, Any] | None = None, servers: int | None = None
    ) -> Scenario:
        """Loads a bundled scenario. `servers` resizes it, keeping the mix of kinds and the load."""
        scenario = load(SCENARIOS / f"{name}.toml", {"seed": self.seed})
        if servers:
            scale = servers / scenario.server_count
            counts = {
                f"servers.{n}.count": round(kind.count * scale)
                for n, kind in enumerate(scenario.servers)
            }
            scenario = vary(scenario, {**counts, "workload.rate": scenario.rate * scale})
        return vary(scenario, changes or {})

    def with_tasks(self, scenario: Scenario, tasks: float) -> Scenario:
        share = QUICK_SHARE if self.quick else 1.0
        return vary(scenario, {"run.duration": share * tasks / scenario.rate})

    def simulate(self, item: str, scenarios: Mapping[Key, Scenario]) -> dict[Key, Result]:
        found = dict(self._answers(item, scenarios, {}))
        return {key: found[key] for key in scenarios}

    def watch(
        self, item: str, scenarios: Mapping[Key, Scenario], digest: Callable[[Snapshots], Digest]
    ) -> dict[Key, Digest]:
        """Simulates each scenario, and applies `digest` to the snapshots of its occupancy."""
        # Tasks of the warm-up leave no records, and would be missed while they still run.
        recorded = {key: vary(one, _from_the_start(one)) for key, one in scenarios.items()}
        with TemporaryDirectory(prefix="lbemu-") as folder:
            files = {key: Path(folder, str(n)) for n, key in enumerate(scenarios)}
            found = {}
            with closing(self._answers(item, recorded, files)) as answers:
                for key, _ in answers:
                    found[key] = digest(snapshots(files[key], scenarios[key]))
                    files[key].unlink()
        return {key: found[key] for key in scenarios}

    def _answers(
        self, item: str, scenarios: Mapping[Key, Scenario], files: Mapping[Key, Path]
    ) -> Generator[tuple[Key, Result], None, None]:
        keys = sorted(scenarios, key=lambda key: -_tasks(scenarios[key]))
        tables = [scenarios[key].to_dict() for key in keys]
        works = [
            replace(request, records=files.get(key))
            for key, request in zip(
                keys, requests_for("simulate", tables, ladder=False), strict=True
            )
        ]
        found: dict[Key, Result] = {}

        def progress(stage: str, done: float) -> None:
            self.progress(f"{item}, {stage}", done)

        with closing(self.runner(works, progress)) as answers:
            for position, answer in answers:
                if isinstance(answer, Failure):
                    raise RunError(f"{item}: a simulation failed: {answer.reason}")
                assert isinstance(answer, Result)
                found[keys[position]] = answer
                yield keys[position], answer
        self.results += [found[key] for key in scenarios]


def predicted_blocking(scenario: Scenario) -> float:
    return theory.predict(scenario).metrics["blocking"].value


def _span(scenario: Scenario) -> float:
    return (scenario.run.warmup or 0.0) + (scenario.run.duration or 0.0)


def _tasks(scenario: Scenario) -> float:
    return scenario.rate * _span(scenario)


def _from_the_start(scenario: Scenario) -> dict[str, float]:
    return {"run.warmup": 0.0, "run.duration": _span(scenario)}
