"""Checks whether retries or hedges can keep a cluster overloaded once it has fallen behind.

Such a cluster can meet its target for the whole of a run that starts empty, and fail later.
"""

from lbemu.engines.experiment import Experiment
from lbemu.engines.progress import Progress
from lbemu.scenario import Scenario
from lbemu.scenario.units import format_time
from lbemu.studies.sizing.measurements import measure_size
from lbemu.studies.sizing.simulation_budget import EARLY_WIDENING
from lbemu.studies.sizing.target import Target

_SHORTEST_PAUSE, _LONGEST_PAUSE = 10, 100
"""In mean service times."""
_RECOVERY, _MEASURED = 10, 3
"""In lengths of the pause."""
_SHARE_OF_BUDGET = 0.5


def storm_risk(scenario: Scenario, target: Target, budget: float, progress: Progress) -> str | None:
    """Pauses every server under steady traffic. Returns why a storm is not ruled out, or None."""
    requests, workload = scenario.requests, scenario.workload
    delay = requests.attempt_timeout if requests.retries else None
    if requests.is_hedging and requests.hedge_after:
        delay = max(delay or 0.0, requests.hedge_after)
    if not delay or workload.trace:
        return None
    steady: dict[str, object] = {"events": [], "run.replications": 1}
    if workload.curve:
        peak = max(factor for _, factor in workload.curve)
        steady |= {"workload.curve": None, "workload.rate": peak * scenario.rate}
    experiment = Experiment(scenario).varied(steady)
    attempts = (1 + requests.retries) * (1 + requests.hedges * requests.is_hedging)
    if experiment.profile.load * attempts < 1 and not workload.clients:
        return None
    service = experiment.service_time
    pause = min(max(attempts * delay, _SHORTEST_PAUSE * service), _LONGEST_PAUSE * service)
    changes = {
        "events": [{"at": pause, "action": "pause", "lasts": pause}],
        "run.warmup": (2 + _RECOVERY) * pause,
        "run.duration": _MEASURED * pause,
    }
    paused = experiment.varied(changes)
    if paused.tasks_per_replication > _SHARE_OF_BUDGET * budget:
        needed = paused.tasks_per_replication / _SHARE_OF_BUDGET
        return f"Checking this size for retry storms needs --max-tasks {needed + 1:.0f}."
    after = measure_size(
        paused, target, lambda _, done: progress("checking for a retry storm", done)
    )
    if after.status(target, EARLY_WIDENING) != "misses":
        return None
    return (
        f"But {format_time(_RECOVERY * pause, 3)} after every server paused for "
        f"{format_time(pause, 3)}, this size still missed the target. A retry storm can last once "
        "it starts, and a longer run may meet one; set requests.retry_budget or requests.cancel, "
        "shorten the queues, or add servers."
    )
