"""Timeouts and retries: every steady state, including the collapsed one of a retry storm."""

import math

from msgspec.structs import replace

from lbemu.scenario.distributions import Constant
from lbemu.theory.caveats import Caveat
from lbemu.theory.message_cost import message_caveats
from lbemu.theory.metrics import PERCENTILES, estimates, outcomes, to_prediction, with_alternatives
from lbemu.theory.model_input import ModelInput
from lbemu.theory.models import model_for, predict_policy
from lbemu.theory.prediction import NoModel, NotConverged, Prediction, RetryState
from lbemu.theory.services import response_times
from lbemu.theory.services.attempts import Attempts, RetryRules
from lbemu.theory.solvers import retry_fixed_points
from lbemu.theory.solvers.retry_fixed_points import FixedPoints

_RARE = 0.02
"""A share of attempts below which their effect on the queues is small."""
_RARE_ERRORS = 1e-4
_SMALL_PART, _MOST = 0.05, 0.5
_SAFE_DEVIATIONS = 3


def predict(inputs: ModelInput) -> Prediction:
    rules, load = RetryRules(inputs), inputs.scenario.load
    if not rules.requests.retries:
        return _prediction(Attempts(rules, load), is_collapsed=False)
    found = retry_fixed_points.find(
        lambda attempt_load: Attempts(rules, attempt_load).task_load,
        load,
        rules.requests.retries + 1,
    )
    if not found.crossings:
        raise NotConverged("no steady state of the retries was found")
    states = [Attempts(rules, one.attempt_load) for one in found.crossings]
    summaries = [
        _summary(state, one.stable) for state, one in zip(states, found.crossings, strict=True)
    ]
    main = _prediction(states[0], found.crossings[0].collapsed)
    if rules.requests.cancel and rules.requests.has_timeouts:
        note = "The model leaves out cancellation, so it cannot say if there is a collapsed state."
        return replace(main, steady_states=summaries[:1], notes=[note])
    notes = _notes(found, summaries, load)
    if rules.is_limited:
        notes.append("The limit on retries is approximated, so allow a margin or simulate a spike.")
    main = replace(main, steady_states=summaries, notes=notes)
    if len(states) == 1:
        return main
    if _can_tip_by_chance(states[0], states[1]):
        main = replace(main, caveats=[*main.caveats, Caveat.NEAR_TIPPING_POINT])
    return with_alternatives(main, collapsed=_prediction(states[-1], is_collapsed=True))


def _summary(state: Attempts, stable: bool) -> RetryState:
    """Near a load of 1 the curve can be too steep to resolve, so its two sides are interpolated."""
    load = state.rules.inputs.scenario.load
    if math.isclose(state.task_load, load, rel_tol=1e-7):
        return RetryState(state.per_task, state.error_rate, stable)
    low, high = (Attempts(state.rules, state.attempt_load + step) for step in (-1e-11, 1e-11))
    part = (1 / load - 1 / low.task_load) / (1 / high.task_load - 1 / low.task_load or math.inf)
    return RetryState(
        low.per_task + part * (high.per_task - low.per_task),
        low.error_rate + part * (high.error_rate - low.error_rate),
        stable,
    )


def _prediction(state: Attempts, is_collapsed: bool) -> Prediction:
    rules, inputs = state.rules, state.rules.inputs
    timed_out = float(state.weights @ state.timed_out)
    if rules.requests.cancel and timed_out > _RARE:
        raise NoModel("cancellation has no model when attempts often time out")
    figures = outcomes(inputs.scenario.rate, state.blocking, state.error_rate)
    figures["attempts_per_task"] = state.per_task
    figures["probes_per_task"] = rules.messaging.probes * state.per_task
    caveats, occupancy = _caveats(state, timed_out), []
    if state.steady is None:
        figures["utilization"] = 1.0
    else:
        servers = to_prediction(inputs, state.steady, rules.messaging, "", "approximation")
        own = {name: one.value for name, one in servers.metrics.items()}
        figures["utilization"], occupancy = own["utilization"], servers.occupancy
        caveats += _policy_caveats(state, servers)
        if rules.requests.has_timeouts:
            figures |= response_times.with_timeouts(state)
        elif "sojourn_mean" in own:
            added = response_times.added_by_retries(state)
            figures["sojourn_mean"] = own["sojourn_mean"]
            figures["response_mean"] = own.get("response_mean", math.nan) + added
            if added < 1e-6 * own["sojourn_mean"]:
                figures |= {name: own[name] for name in PERCENTILES if name in own}
    feature = "retries" if rules.requests.retries else "timeouts"
    method = f"{inputs.scenario.policy_name} with {feature}, mean field"
    is_limit = rules.requests.redraw and inputs.is_exponential and state.allowed == 1
    return Prediction(
        method=method + (", collapsed state" if is_collapsed else ""),
        accuracy="limit" if is_limit and not caveats else "approximation",
        metrics=estimates(figures),
        occupancy=occupancy,
        caveats=list(dict.fromkeys(caveats)),
    )


def _caveats(state: Attempts, timed_out: float) -> list[str]:
    rules, inputs, requests = state.rules, state.rules.inputs, state.rules.requests
    is_late, retried = timed_out > _RARE_ERRORS, state.per_task - 1
    # A retry comes soon after its failure, and one in N goes back to the server that failed it.
    failures = state.blocked + timed_out
    again = failures + (1 - failures) / inputs.servers
    more_errors = failures * state.allowed * (again**requests.retries - failures**requests.retries)
    extra_work = state.attempt_load / state.task_load - 1
    broken = {
        Caveat.CANCELLATION: requests.cancel and is_late,
        Caveat.TASK_TIMEOUT: (rules.is_cut_short and is_late)
        or (rules.backs_off_for_long and retried > _RARE_ERRORS),
        Caveat.VARIABLE_LATENCY: not isinstance(inputs.scenario.network.latency, Constant)
        and rules.round_trip > _SMALL_PART * rules.timeout,
        Caveat.REPEATED_SERVICE: not requests.redraw
        and rules.retries_timed_out
        and is_late
        and extra_work > _RARE,
        Caveat.RETRY_LIMIT: state.allowed < 1 - _RARE and retried > _RARE_ERRORS,
        Caveat.EJECTION: inputs.scenario.health.eject_after and is_late,
        Caveat.CORRELATED_RETRIES: retried > 0
        and more_errors > max(_RARE_ERRORS, 0.1 * state.error_rate),
        Caveat.ABANDONED_UNSEEN: model_for(inputs.scenario).counts_own_attempts
        and timed_out > _RARE,
    }
    assumed = inputs.exponential_caveats()
    loss = [Caveat.MESSAGE_LOSS] if inputs.scenario.network.loss else []
    return [*(caveat for caveat, applies in broken.items() if applies), *assumed, *loss]


def _policy_caveats(state: Attempts, servers: Prediction) -> list[str]:
    """The caveats of the policy's full model at this load, and those for what it adds."""
    inputs, messaging = state.rules.inputs, state.rules.messaging
    workload = replace(inputs.scenario.workload, load=state.attempt_load, rate=None)
    try:
        full = predict_policy(ModelInput(replace(inputs.scenario, workload=workload)))
    except NoModel:
        return [Caveat.TOO_SMALL, *message_caveats(inputs, messaging, state.steady)]
    caveats = list(full.caveats)
    if _differ(servers, full):
        if not messaging.probes or messaging == messaging.free:
            return [*caveats, Caveat.SIMPLER_POLICY_MODEL]
        caveats.append(Caveat.PROBE_COST if messaging.probe_load else Caveat.STALE_STATE)
    return caveats + ([Caveat.TOO_SMALL] if _differ(full, full.for_this_size) else [])


def _differ(one: Prediction, other: Prediction) -> bool:
    return not all(
        math.isclose(one.metrics[name].value, other.metrics[name].value, rel_tol=by, abs_tol=least)
        for name, by, least in (("sojourn_mean", 0.03, 0.0), ("blocking", 0.05, _RARE_ERRORS))
        if name in one.metrics and name in other.metrics
    )


def _can_tip_by_chance(healthy: Attempts, tipping: Attempts) -> bool:
    """Compares the margin of load with the noise in the arrivals during one timeout."""
    rules = healthy.rules
    arrivals = healthy.rate * rules.inputs.servers * rules.timeout
    margin = tipping.attempt_load / healthy.attempt_load - 1
    return margin * math.sqrt(arrivals) < _SAFE_DEVIATIONS


def _notes(found: FixedPoints, states: list[RetryState], load: float) -> list[str]:
    if not found.crossings[0].collapsed and states[0].error_rate > _MOST:
        return [f"Even with no spike, {states[0].error_rate:.1%} of tasks fail."]
    if found.safe_load is None:
        return ["There is no collapsed state at any load: the cluster recovers from a spike."]
    safe = f"The highest load with no collapsed state is {found.safe_load:.3g}; this is {load:.3g}."
    if not found.crossings[-1].collapsed:
        return [
            "There is no collapsed state at this load, so a retry storm ends by itself in time.",
            safe,
        ]
    worst = states[-1]
    collapsed = (
        f"{worst.error_rate:.1%} of tasks fail, after {worst.attempts_per_task:.3g} attempts"
    )
    if len(states) == 1:
        return [
            f"The only steady state is a collapsed one, in which {collapsed} each.",
            f"There is a healthy state only up to a load of {found.last_healthy_load:.3g}.",
            safe,
        ]
    return [
        f"There is a collapsed state as well as the healthy one. In it, {collapsed} each.",
        f"A spike that raises the attempts per task above {states[1].attempts_per_task:.3g} starts "
        "a retry storm, which goes on after the spike has ended.",
        safe,
        "To remove the collapsed state, lower the load, limit the retries (requests.retry_budget) "
        "or shorten the servers' queues.",
    ]
