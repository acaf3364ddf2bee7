"""The assumptions of the models that a scenario can break."""

from enum import StrEnum


class Caveat(StrEnum):
    """Logic compares the members. Each is printed and stored as its text."""

    __repr__ = str.__repr__

    TOO_SMALL = (
        "at this load, the cluster is too small for the infinite-cluster limit to be accurate"
    )
    RARE_BLOCKING = (
        "blocking this rare may be many times higher in a cluster of this size, although the "
        "delays are not affected"
    )
    BATCH_TOO_LARGE = "one batch is too large a part of this cluster for the limit to be accurate"
    BATCH_ARRIVALS = (
        "the model assumes that tasks arrive one by one, but batches make the load burstier"
    )
    BATCHES_OF_ONE_CLASS = (
        "the model mixes the classes within a job, but all its tasks are long or short together"
    )
    VARIABLE_LATENCY = "the model takes the latency as constant, but here its variation matters"
    NOT_EXPONENTIAL = "the model assumes exponential service times, and these are not exponential"
    SIZES_NOT_EXPONENTIAL = "with several task sizes, the model assumes exponential service times"
    PHASE_TYPE_FIT = (
        "service times are approximated by exponential phases with the same mean and variance"
    )
    FEWER_PHASES = "the model's service times vary more than these, so it overstates waiting"
    SAMPLED_DECISIONS = "the sample of the plug-in's decisions is too small for precise figures"
    APPROXIMATE_SHAPE = (
        "the effect of service times that are not exponential is large, and only approximated"
    )
    APPROXIMATE_BATCHES = "the effect of the batches is large, and only approximated"
    BEYOND_SURVEY = (
        "with unlike servers or service that is not exponential, this approximation has been "
        "checked only up to a load of 0.9, and on servers of one discipline"
    )
    FITTED = (
        "the model is a rough fit to simulations: delay can be off by tens of percent, and "
        "blocking by many times"
    )
    LOOSE_PACKING = "the model of how tightly tasks are packed is only approximate here"
    RESERVATIONS_FILL = "reservations fill some servers, which the model only approximates"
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
    TWO_MOMENT_WAIT = (
        "the wait is that of exponential service, scaled for the variance of the service times"
    )
    IRREGULAR_TURNS = (
        "the turns of round-robin are only approximated with several dispatchers, unequal weights "
        "or variable latency"
    )
    SHARED_QUEUE = "at a load this near 1, the servers are approximated by one shared queue"
    LATE_CANCELS = "the model leaves out the time that servers lose before a cancel reaches them"
    ROUND_TRIP = "the model treats the round trip as part of an exponential service time"
    PROBES_WHILE_QUEUED = "the model leaves out the time for which probes keep a free place empty"
    CLOSED_AS_OPEN = "the model treats the clients as Poisson arrivals, which overstates queueing"
    RECENT_EVENTS = "the cluster may not have recovered from the events when the warm-up ends"
    SIMPLER_POLICY_MODEL = (
        "with timeouts or retries the model leaves out batches, the cluster's size and the shape "
        "of service times, which matter here"
    )
    CANCELLATION = "the model leaves out the work that cancellation saves"
    TASK_TIMEOUT = "the model leaves out requests.timeout, which ends some tasks between retries"
    REPEATED_SERVICE = (
        "without redraw, long tasks are retried most, which lengthens queues more than the model "
        "shows"
    )
    RETRY_LIMIT = "the limit on retries is reached often, and the model only approximates it"
    EJECTION = "the model leaves out the ejection of servers whose attempts time out"
    CORRELATED_RETRIES = (
        "in a cluster this small, a retry is more likely to fail again than the model assumes"
    )
    ABANDONED_UNSEEN = (
        "the model assumes that the policy sees abandoned attempts, but it stops counting them"
    )
    NEAR_TIPPING_POINT = "the healthy state is so near the tipping point that chance can end it"
