import pytest

from lbemu.errors import InputError
from lbemu.scenario import vary
from lbemu.scenario.overrides import overridden, parse_settings
from tests.support import scenario


def test_values_are_toml_or_else_text():
    settings = ["a=3", " b = 20ms", "c={ x = [1.5] }", "d=", "e=x=y"]
    assert parse_settings(settings) == {
        "a": 3,
        "b": "20ms",
        "c": {"x": [1.5]},
        "d": None,
        "e": "x=y",
    }


@pytest.mark.parametrize("setting", ["policy.d", "=3"])
def test_a_setting_needs_a_key_and_a_value(setting):
    with pytest.raises(InputError, match="KEY=VALUE"):
        parse_settings([setting])


def test_keys_reach_into_lists_and_make_tables(edited):
    scenario = edited(changes={"Servers.0.COUNT": 7, "network.probe-cost": "2ms"})
    assert (scenario.server_count, scenario.network.probe_cost) == (7, 0.002)


def test_another_policy_starts_from_its_own_defaults(edited):
    assert edited(changes={"policy.name": "batch-filling"}).policy["d"] == 1.2
    assert edited(changes={"policy.d": 4, "policy.name": "batch-filling"}).policy["d"] == 4
    assert edited(changes={"policy.name": "power_of_d"}).policy["d"] == 3


def test_a_rate_takes_the_place_of_a_load(edited):
    workload = vary(edited(), {"workload.rate": 5}).workload
    assert (workload.load, workload.rate) == (None, 5)


def test_a_trace_load_takes_the_place_of_a_rate_factor():
    tables = {"workload": {"trace": {"rate_factor": 2}}}
    assert overridden(tables, {"workload.trace.load": 1}) == {"workload": {"trace": {"load": 1}}}
    assert tables == {"workload": {"trace": {"rate_factor": 2}}}


def test_removing_what_is_not_there_changes_nothing(edited):
    assert edited(changes={"workload.trace.skip": None}) == edited()


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("servers.1.count", "from 0 to 0"),
        ("servers.count", "as in servers.0.count"),
        ("load", "did you mean 'workload.load'"),
        ("requests.per_try_timeout", "did you mean 'attempt_timeout'"),
        ("workload.load.x", "plain value"),
        ("polcy.d", "did you mean 'policy'"),
        ("a." * 5000 + "a", "nested"),
    ],
    ids=lambda text: text[:20],
)
def test_a_key_that_leads_nowhere(edited, key, message):
    with pytest.raises(InputError, match=message):
        edited(changes={key: 1})


def test_none_turns_an_optional_time_off_but_stays_text_where_text_is_wanted():
    hedged = scenario({"requests.hedge_after": "100ms"})
    changed = vary(hedged, parse_settings(["requests.hedge_after=none", "name=none"]))
    assert (changed.requests.hedge_after, changed.name) == (None, "none")
