"""The assumptions of the models that a scenario can break."""

from enum import StrEnum


class Caveat(StrEnum):
    """Logic compares the members. Each is printed and stored as its text."""

    __repr__ = str.__repr__

    TOO_SMALL = (
        "at this load, the cluster is too small for the infinite-cluster limit to be accurate"
    )
    BATCH_TOO_LARGE = "one batch is too large a part of this cluster for the limit to be accurate"
    BATCH_ARRIVALS = (
        "the model assumes that tasks arrive one by one, but batches make the load burstier"
    )
    NOT_EXPONENTIAL = "the model assumes exponential service times, and these are not exponential"
    SIZES_NOT_EXPONENTIAL = "with several task sizes, the model assumes exponential service times"
    PHASE_TYPE_FIT = (
        "service times are approximated by exponential phases with the same mean and variance"
    )
    MESSAGE_LOSS = "the model assumes that no message is lost"
    STALE_STATE = "the model assumes current server state, but message latency makes it stale"
    VERY_STALE_PROBES = "at this latency, stale probes do more harm than the model shows"
    PROBE_PAUSES = (
        "at this probe cost, pauses to answer probes lengthen queues more than the model shows"
    )
    PROBE_COST = "the model leaves out the cost of the probes"
    PARTIAL_TASK = "the model assumes that each capacity is a whole number of tasks"
    SIZES_ROUNDED = (
        "sizes and capacities are rounded to a coarser unit, which distorts the smallest sizes"
    )
    RECURSION_BIAS = "the recursion overstates the blocking of small tasks, often by several times"
    LISTED_BUT_BUSY = (
        "the model assumes that a listed server is idle, although it may have become busy"
    )
