"""Distributions, arrival processes and trace readers, all ending in chunks of jobs."""

from lbemu.scenario import Scenario
from lbemu.workload.jobs import Jobs, Profile, Source
from lbemu.workload.synthetic import Synthetic
from lbemu.workload.traces.poisson_equivalent import poisson_equivalent
from lbemu.workload.traces.replay import TraceReplay

__all__ = ["Jobs", "Profile", "Source", "poisson_equivalent", "source_for"]


def source_for(scenario: Scenario) -> Source:
    trace = scenario.workload.trace
    return TraceReplay(scenario, trace) if trace else Synthetic(scenario)
