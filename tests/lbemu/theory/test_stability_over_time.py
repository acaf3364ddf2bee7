"""Stability over the phases that events and curves make."""

import pytest
from theory_cases import kind, scenario

from lbemu.theory import NoModel, instability, predict
from lbemu.theory.caveats import Caveat


def case(rule, load, *events, **more):
    run = {"warmup": 100, "duration": 200}
    return scenario(kind(3, "fifo"), rule, load=load, events=list(events), run=run, **more)


def event(action, at=5, **more):
    return {"at": at, "action": action, **more}


@pytest.mark.parametrize(
    ("unstable", "reason"),
    [
        (case("power-of-d", 2, event("speed", factor=1.01)), "1.98"),
        (case("round-robin", 0.7, event("crash", servers=1)), "1.05"),
        (case("round-robin", 0.6, event("speed", servers=1, factor=0.5)), "1.2 on 1 of"),
        (case("jsq", 2, event("rate", at=280, factor=0.1)), "1.82"),
        (case("jsq", 0.8, event("rate", at=0, factor=2, lasts=10, every=20)), "1.2"),
        (case("jsq", 0.8, event("pause", at=0, lasts=5, every=10)), "1.6"),
        (case("jsq", 0.8, curve=[[0, 1], [50, 2], [100, 1]]), "1.2"),
        (case("random", 0.6, requests={"hedge_after": 0}), "1.2"),
    ],
)
def test_unstable(unstable, reason):
    assert reason in instability(unstable)


@pytest.mark.parametrize(
    "stable",
    [
        case("round-robin", 0.7, event("crash", servers=1, noticed_after=1000)),
        case("jsq", 0.6, event("speed", servers=1, factor=0.5)),
        case("jsq", 0.7, event("rate", at=150, factor=2, lasts=10)),
        case("jsq", 0.7, event("crash", at=150, servers=2, lasts=10)),
        case("jsq", 1.5, event("speed", factor=2)),
        case("jsq", 1.5, event("errors", share=0.5)),
        case("jsq", 1.2, curve=[[0, 0.5], [50, 1], [100, 0.5]]),
    ],
)
def test_stable(stable):
    assert instability(stable) is None


def test_events_that_end_within_the_warm_up_leave_the_steady_state():
    assert predict(case("random", 0.5, event("rate", factor=3, lasts=5))) == predict(
        case("random", 0.5)
    )
    late = case("random", 0.5, event("rate", at=90, factor=3, lasts=5))
    assert predict(late).caveats == [Caveat.RECENT_EVENTS]
    for lasting in (event("crash", servers=1), event("rate", factor=1.1)):
        with pytest.raises(NoModel, match="events"):
            predict(case("random", 0.5, lasting))
