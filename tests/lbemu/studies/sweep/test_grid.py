import re

import pytest

from lbemu.errors import InputError
from lbemu.studies.sweep.grid import points_of
from lbemu.studies.sweep.vary_option import parse_axes
from tests.fixtures import SCENARIO, plugin


def grid(*options, source="s.toml", fixed=None):
    return points_of(source, parse_axes(options), fixed or {})


def policies(points):
    return [(one.scenario.policy_name, one.scenario.policy.get("d")) for one in points]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2.5 ,20ms,true", [1, 2.5, "20ms", True]),
        ('{a=[1,2],b="},"},[3,4]', [{"a": [1, 2], "b": "},"}, [3, 4]]),
        (r'''"a,b",'c,d',"e\",f"''', ["a,b", "c,d", 'e",f']),
        ("o'clock.py,it's.py", ["o'clock.py", "it's.py"]),
        ("<b>x</b>,[red],=1+1", ["<b>x</b>", "[red]", "=1+1"]),
    ],
)
def test_values_are_split_only_at_the_commas_between_them(text, values):
    assert parse_axes([f"key={text}"]) == {"key": values}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "nothing is varied"),
        (["seed"], "write KEY=A,B,C"),
        (["seed=1,,2"], "a value is empty"),
        (["seed=1", "Seed=2"], "varied twice"),
        (["policy={name='jiq',jsq"], "brackets do not match"),
        (["policy={name=jiq}"], "text needs quotes"),
        (["policy={d=2}"], "has no name"),
        (["policy=jiq", "policy.name=jsq"], "sets it too"),
        (["policy=jiq,jsqq"], "did you mean 'jsq'"),
        (["policy=gone.py"], "gone.py: No such file"),
        (["policy=jiq,jsq", "policy.d=2,3"], "policy.d"),
        (["workload.load=0.5,-1"], "(at workload.load = -1)"),
        ([f"{key}={'1,' * 12}1" for key in "abc"], "2,197 points, and the limit is 2,000"),
    ],
)
def test_a_bad_grid_is_refused(folder, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        grid(*options)


def test_a_key_cannot_be_both_set_and_varied(folder):
    with pytest.raises(InputError, match="sets it too"):
        grid("seed=1,2", fixed={"seed": 3})


def test_policy_replaces_the_table_and_policy_name_keeps_the_scenarios_own(folder):
    assert policies(grid('policy=mine.py,power-of-d,{name="batch-filling",d=1.3}')) == [
        ("Mine", None),
        ("power-of-d", 2),
        ("batch-filling", 1.3),
    ]
    assert policies(grid("policy.name=jiq,power-of-d")) == [("jiq", None), ("power-of-d", 3)]


def test_a_parameter_goes_to_the_policies_that_have_it_and_do_not_give_it(folder):
    points = grid('policy=Power_of_d,jiq,{name="batch-filling",d=1.3}', "policy.d=4,5")
    assert policies(points) == [
        ("power-of-d", 4),
        ("power-of-d", 5),
        ("jiq", None),
        ("batch-filling", 1.3),
    ]
    assert [one.varied.get("policy.d") for one in points] == [4, 5, None, None]
    fixed = grid("policy.name=jiq,batch-sampling", fixed={"policy.d": 5})
    assert policies(fixed) == [("jiq", None), ("batch-sampling", 5)]


def test_varied_values_are_those_of_the_checked_scenario(folder):
    points = grid("Network.Probe-Cost=1ms,0.001", "network.latency=20ms", "servers.0.count=3")
    assert [one.varied for one in points] == [
        {"network.probe_cost": 0.001, "network.latency": 0.02, "servers.0.count": 3}
    ]


def test_each_point_has_the_defaults_that_its_own_values_give(folder):
    points = grid("workload.service.mean=1,2", fixed={"run.duration": None})
    assert [one.scenario.run.duration for one in points] == [300, 600]


def test_a_plugin_is_found_here_or_beside_the_scenario_but_never_guessed(folder):
    (folder / "far").mkdir()
    (folder / "far/s.toml").write_text(SCENARIO)
    (folder / "far/other.py").write_text(plugin())

    def files(values):
        points = grid(f"policy={values}", source="far/s.toml")
        return [one.scenario.policy["name"] for one in points]

    assert files("mine.py,other.py:Mine") == [
        f"{folder}/mine.py:Mine",
        f"{folder}/far/other.py:Mine",
    ]
    (folder / "far/mine.py").write_text(plugin())
    with pytest.raises(InputError, match="is both here and in far"):
        files("mine.py")
    assert files("./mine.py") == [f"{folder}/mine.py:Mine"]
