"""Chooses the number of servers from theory and simulation, and says how certain that is."""

import math
from dataclasses import dataclass, replace

from lbemu.engines.experiment import Experiment
from lbemu.engines.progress import Progress
from lbemu.errors import InputError
from lbemu.results.verdict import allowances
from lbemu.scenario import limits
from lbemu.studies.sizing.answer import Basis, Certainty
from lbemu.studies.sizing.measurements import SteadyRuns
from lbemu.studies.sizing.predictions import SizePredictions
from lbemu.studies.sizing.resizable_scenario import ResizableScenario
from lbemu.studies.sizing.retry_storms import storm_risk
from lbemu.studies.sizing.search import Bracket
from lbemu.studies.sizing.simulation_budget import (
    EARLY_WIDENING,
    LONGEST_RUNS_IN_BUDGET,
    MAX_SERVERS,
    BudgetedSimulator,
)
from lbemu.studies.sizing.target import BLOCKING, ERRORS, Target

_NEARLY_IDLE = 0.01
_EASIER_TARGET_FACTOR = 3
"""An approximate model is checked at this multiple of the rarest blocking that can be simulated."""


@dataclass(frozen=True)
class Decision:
    servers: int
    basis: Basis
    certainty: Certainty
    at_least: int | None
    at_most: int | None
    explanation: str


class SizeFinder:
    def __init__(
        self,
        resizable: ResizableScenario,
        target: Target,
        class_share: float,
        max_tasks: int,
        progress: Progress,
    ) -> None:
        self.resizable, self.target = resizable, target
        self.model = SizePredictions(resizable, target, progress)
        self.simulator = BudgetedSimulator(resizable, target, class_share, max_tasks, progress)
        self._progress = progress
        self._name = resizable.original.scenario.name

    def decide(self) -> Decision:
        decision = self._search()
        if decision.at_most is None:
            return decision
        enough, budget = self.resizable.at(decision.at_most), self.simulator.budget
        if risk := self._timing_risk(decision.at_most) or storm_risk(
            enough, self.target, budget, self._progress
        ):
            why = f"Runs that start empty meet the target with {decision.at_most:,}. {risk}"
            return replace(decision, certainty="unconfirmed", at_most=None, explanation=why)
        return decision

    def _timing_risk(self, servers: int) -> str | None:
        """An event that affects a whole kind affects the same share of the servers at any size."""
        original = self.resizable.original
        load = Experiment(self.resizable.at(servers)).profile.load
        is_idle = load * original.peak_rate / original.profile.rate < _NEARLY_IDLE
        if not (is_idle and self.resizable.wholly_affected and servers > self.resizable.fewest):
            return None
        return (
            "But they are almost always idle, so capacity is not what smaller sizes lack, and this "
            "one may pass only because of when the events fall. Change the policy, the retries or "
            "noticed_after instead."
        )

    def _search(self) -> Decision:
        target, model = self.target, self.model
        predicted = model.fewest(target)
        if predicted is None:
            self._refuse_if_theory_rules_out()
        needed = self.simulator.budget_needed(target)
        is_affordable = needed <= self.simulator.budget and (predicted or 0) <= MAX_SERVERS
        if predicted and all(prediction.is_exact for prediction in model.around(predicted)):
            if not is_affordable:
                return self._exact(predicted, "Simulating it would take too many tasks.")
            if self._passes_short_simulation(predicted):
                return self._exact(predicted, "A short simulation does not contradict it.")
        if is_affordable:
            return self._by_simulation(target, predicted)
        is_steady = isinstance(self.simulator.method, SteadyRuns)
        if predicted and self.resizable.has_built_in_policy and is_steady:
            return self._by_theory_alone(predicted, needed)
        more = "raise --max-tasks to that, or " * (needed <= limits.TASKS_PER_RUN)
        shorter = "" if is_steady else ", or shorten run.duration"
        raise InputError(
            f"{self._name}: no model gives a size for {target}, and simulation needs about "
            f"{_rounded_up(needed):,} tasks to find one; {more}ease the target{shorter}"
        )

    def _refuse_if_theory_rules_out(self) -> None:
        prediction = self.model.at(self.resizable.most)
        if not prediction.caveats and self.target.limits.keys() <= prediction.figures.keys():
            raise self._unreachable(self.resizable.most, self.target.values_in(prediction.figures))

    def _unreachable(self, servers: int, found: str) -> InputError:
        return InputError(
            f"{self._name}: more servers do not reach {self.target}: {servers:,} of them give "
            f"{found or 'queues that grow without bound'}; ease the target, or change the policy "
            "or the servers"
        )

    def _exact(self, servers: int, check: str) -> Decision:
        basis: Basis = "theory and simulation" if self.simulator.measurements else "theory"
        why = f"The model is exact for this cluster. {check}"
        return Decision(servers, basis, "exact", servers, servers, why)

    def _passes_short_simulation(self, predicted: int) -> bool:
        sizes = [n for n in (predicted, predicted - 1) if n >= self.resizable.fewest]
        for servers in sizes:
            self.simulator.simulate(servers, self.target, briefly=True)
        return all(
            self._agrees_with_simulation(servers, self.target, leniently=True) for servers in sizes
        )

    def _agrees_with_simulation(
        self, servers: int, target: Target, leniently: bool = False
    ) -> bool:
        measurement, figures = self.simulator.measurements[servers], self.model.at(servers).figures
        for name in target.limits.keys() & figures.keys() & measurement.figures.keys():
            low, high = measurement.interval(name, EARLY_WIDENING if leniently else 1.0)
            rule = allowances(name)[0]
            value = figures[name].value
            slack = rule.relative * value if leniently else 0.0
            if value + slack < low or (value - slack > high and measurement.is_reliable):
                return False
        return True

    def _by_simulation(self, target: Target, predicted: int | None) -> Decision:
        resizable, simulator = self.resizable, self.simulator
        trusted = predicted if predicted and not self.model.caveats(predicted) else None
        start = predicted or resizable.first_guess
        found = simulator.search(target, start, step=max(1, start // (100 if trusted else 10)))
        servers = self._best_guess(found, target, trusted)
        for size in {servers, max(servers - 1, resizable.fewest)} - simulator.measurements.keys():
            simulator.simulate(size, target, briefly=True)
        found = Bracket(simulator.statuses(target))
        at_least = found.too_few + 1 if found.too_few else resizable.fewest
        servers = min(max(servers, at_least), found.enough or resizable.most)
        certainty, how_sure = self._certainty(servers, at_least, found.enough)
        if certainty == "confirmed" and not found.is_monotonic:
            certainty = "likely"
            how_sure = (
                f"In simulation {servers:,} meet the target and {servers - 1:,} do not, but a "
                "smaller size also met it, so the runs may depend on luck."
            )
        basis: Basis = "theory and simulation" if servers == trusted else "simulation"
        why = f"{self._describe_prediction(servers, predicted)} {how_sure}"
        return Decision(servers, basis, certainty, at_least, found.enough, why)

    def _best_guess(self, found: Bracket, target: Target, trusted: int | None) -> int:
        measurements = self.simulator.measurements
        if (
            trusted
            and found.too_few < trusted <= (found.enough or math.inf)
            and all(self._agrees_with_simulation(servers, target) for servers in found.unsure)
        ):
            return trusted
        guess = found.enough
        for servers in reversed([n for n in found.unsure if n in self.simulator.fully_simulated]):
            measured = measurements[servers]
            if not (measured.is_reliable and target.is_met_by(measured.figures)):
                break
            guess = servers
        if guess is not None:
            return guess
        most = max(measurements)
        seen = target.values_in(measurements[most].figures)
        if found.too_few == most >= min(self.resizable.most, MAX_SERVERS):
            raise self._unreachable(most, seen)
        raise InputError(
            f"{self._name}: no size was shown to meet {target} in {self.simulator.budget:,} tasks; "
            f"the largest tried, {most:,} servers, gives {seen or 'no figures'}; raise --max-tasks"
        )

    def _certainty(self, servers: int, at_least: int, at_most: int | None) -> tuple[Certainty, str]:
        method = self.simulator.method
        if isinstance(method, SteadyRuns) and method.has_infinite_variance:
            return "unconfirmed", (
                "Service or waiting times have no finite variance, so runs miss the rarest long "
                "tasks and their intervals cannot be trusted; more servers may be needed."
            )
        if at_most is None:
            return "unconfirmed", "No size was shown to be enough; raise --max-tasks."
        if at_least < at_most:
            return "likely", (
                f"Simulation puts the answer between {at_least:,} and {at_most:,}, and shows "
                f"{at_most:,} to be enough. At {at_least:,}, an interval still reaches the "
                "target or the run was too short; raise --max-tasks to decide."
            )
        if servers == self.resizable.fewest:
            return "confirmed", "The smallest cluster that the scenario allows is enough."
        return "confirmed", (
            f"With 95% confidence, {servers:,} meet the target and {servers - 1:,} do not."
        )

    def _describe_prediction(self, servers: int, predicted: int | None) -> str:
        if caveats := self.model.caveats(predicted or servers):
            return f"The answer rests on simulation alone, since {caveats[0]}."
        if predicted is None:
            return "The model does not give this figure."
        if predicted == servers:
            return "The model gives this size."
        return f"The model gives {predicted:,}, and simulation corrects it."

    def _by_theory_alone(self, predicted: int, needed: float) -> Decision:
        method = self.simulator.method
        sojourn = self.model.at(predicted).figures.get("sojourn_mean")
        if sojourn and isinstance(method, SteadyRuns):
            needed = max(
                needed, LONGEST_RUNS_IN_BUDGET * method.tasks_for_steady_state(sojourn.value)
            )
        why = "The model is an approximation, and " + (
            f"simulation needs --max-tasks {_rounded_up(needed)} or more to check it."
            if predicted <= MAX_SERVERS and needed <= limits.TASKS_PER_RUN
            else "no simulation can check it."
        )
        if caveats := self.model.caveats(predicted):
            why += f" Its assumptions also do not hold: {caveats[0]}."
        blocking = _EASIER_TARGET_FACTOR * self.simulator.rarest_blocking
        shares = self.target.limits.keys() & {BLOCKING, ERRORS} or {BLOCKING}
        eased = {name: max(blocking, self.target.limits.get(name, 0.0)) for name in shares}
        easier = replace(self.target, limits=self.target.limits | eased)
        can_simulate = self.simulator.budget_needed() <= self.simulator.budget and blocking < 0.1
        expected = self.model.fewest(easier) if can_simulate and predicted <= MAX_SERVERS else None
        if expected is None:
            return Decision(predicted, "theory", "unconfirmed", None, None, why)
        checked = self._by_simulation(easier, expected)
        shortfall = max(0, checked.servers - expected)
        why += (
            f" For {easier}, which can be simulated, it gives {expected:,} and simulation gives "
            f"{checked.servers:,}"
        )
        why += f", so {shortfall:,} are added to the predicted {predicted:,}." if shortfall else "."
        why += " Rarer blocking may need even more servers."
        servers = self.resizable.within_limits(predicted + shortfall)
        basis: Basis = "theory and simulation" if shortfall else "theory"
        return Decision(servers, basis, "unconfirmed", checked.at_least, None, why)


def _rounded_up(tasks: float) -> int:
    unit = 10 ** max(0, math.floor(math.log10(tasks)) - 1)
    return int(math.ceil(round(tasks / unit, 6)) * unit)
