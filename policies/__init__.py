"""The policy interface, and one small file for each built-in policy."""

from lbemu.core.probes import Report
from lbemu.core.push_rules import OnChange, OnIdle, OnThreshold
from lbemu.policies.best_report import best
from lbemu.policies.cluster_view import Cluster
from lbemu.policies.interface import AtLeast, Between, Job, Policy, Seconds, Task, vacancy
from lbemu.policies.placements import Duplicate, Hold, Placement, Reserve
from lbemu.policies.plugin_errors import PolicyError

__all__ = [
    "AtLeast",
    "Between",
    "Cluster",
    "Duplicate",
    "Hold",
    "Job",
    "OnChange",
    "OnIdle",
    "OnThreshold",
    "Placement",
    "Policy",
    "PolicyError",
    "Report",
    "Reserve",
    "Seconds",
    "Task",
    "best",
    "vacancy",
]
