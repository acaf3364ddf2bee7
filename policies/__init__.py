"""The policy interface, and one small file for each built-in policy."""

from lbemu.core.messages import Report
from lbemu.core.push_rules import OnChange, OnIdle, OnThreshold
from lbemu.policies.cluster_view import Cluster
from lbemu.policies.interface import AtLeast, Between, Job, Policy, Seconds, Task, best, vacancy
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
