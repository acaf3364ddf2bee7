"""Rebuilds the occupancy of a whole cluster at regular times from the records of its tasks."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lbemu.core.outcomes import COMPLETED
from lbemu.results.window_aggregates import Records
from lbemu.scenario import Scenario
from lbemu.studies.sweep.task_record_files import replay
from lbemu.workload.jobs import Floats

STEP_IN_SERVICES = 0.25


@dataclass(frozen=True)
class Snapshots:
    scenario: Scenario
    shares: list[Floats]
    """For each kind of server, the share of servers by snapshot and by number of tasks."""


def snapshots(spool: Path, scenario: Scenario) -> Snapshots:
    """Covers the scenario's measured time. The records must start at time zero."""
    start, step = scenario.run.warmup or 0.0, STEP_IN_SERVICES * scenario.mean_service
    moments = int((scenario.run.duration or 0.0) / step)
    changes = np.zeros((moments + 1, scenario.server_count), np.int32)

    def add(replication: int, records: Records) -> None:
        served = records[records["outcome"] == COMPLETED]
        server = served["server"].astype(np.int64)
        for column, change in (("received", 1), ("ended", -1)):
            seen_from = np.ceil((served[column] - start) / step).clip(0, moments)
            np.add.at(changes, (seen_from.astype(np.int64), server), change)

    replay(spool, add)
    ends = np.cumsum([kind.count for kind in scenario.servers])
    by_kind = np.split(changes.cumsum(axis=0, dtype=np.int32)[:-1], ends[:-1], axis=1)
    shares = [
        np.column_stack([(held == level).mean(axis=1) for level in range((kind.capacity or 0) + 1)])
        for kind, held in zip(scenario.servers, by_kind, strict=True)
    ]
    return Snapshots(scenario, shares)
