import os
import textwrap

import pytest

import lbemu
from tests.support import command, scenario

HEAD = "from lbemu import Policy, Seconds\n"
WORKING = """
class Mine(Policy):
    patience: Seconds = 1.0
    def place(self, job, reports):
        return self.cluster.sample(len(job.tasks), replacement=True)
"""


@pytest.fixture
def plugin(tmp_path):
    def write(body, name="mine.py"):
        (tmp_path / name).write_text(HEAD + textwrap.dedent(body).lstrip("\n"))
        return str(tmp_path / name)

    return write


def test_parameters_are_typed_and_checked(plugin):
    file = plugin(WORKING)
    assert scenario(policy={"name": file, "patience": "20 ms"}).policy == {
        "name": f"{file}:Mine",
        "patience": 0.02,
    }
    with pytest.raises(lbemu.InputError, match="did you mean 'patience'"):
        scenario(policy={"name": file, "patiense": 1})
    with pytest.raises(lbemu.InputError, match=r"policy\.patience: must be above 0"):
        scenario(policy={"name": file, "patience": -1})


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("x = 1\nimport nothing_of_this_name", "mine.py:3: in <module>: ModuleNotFoundError"),
        ("def broken(:", "mine.py:2: SyntaxError"),
        ("raise SystemExit(0)", "mine.py:2: in <module>: SystemExit"),
        ("class Mine(Policy): pass", "mine.py:2: Mine lacks place"),
        ("class Mine: pass", "define a subclass"),
        (WORKING + "class Other(Mine): pass", "mine.py:Mine or mine.py:Other"),
        (WORKING + "    def __init__(self, x): pass", "__init__ takes arguments"),
        (WORKING + "    state: Policy", "begin the names of state with an underscore"),
    ],
)
def test_a_plugin_that_cannot_load_is_pointed_at(plugin, body, message):
    with pytest.raises(lbemu.InputError, match=message):
        scenario(policy={"name": plugin(body)})


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("def place(self, job, reports): return 1 / 0", "in place: ZeroDivisionError"),
        ("def place(self, job, reports): return 3", "Mine.place gave 3; it must give a list"),
        ("def place(self, job, reports): return []", r"Mine.place gave \[\]"),
        ("def place(self, job, reports): return [-1]", "Mine.place gave -1; .* from 0 to 9"),
        ("def place(self, job, reports): return [True]", "Mine.place gave True"),
        ("def place(self, job, reports): return [1.0]", "Mine.place gave 1.0"),
        ("def place(self, job): return [0]", "Mine.place"),
        ("def probe(self, job): return None", "Mine.probe gave None"),
        ("def probe(self, job): return [10]", "Mine.probe gave 10"),
        ("def start(self): raise KeyError('x')", "in start: KeyError"),
        ("def on_settled(self, task): task.nothing", "in on_settled: AttributeError"),
        ("def pushes(self): return 'always'", "Mine.pushes gave 'always'"),
        ("def probe(self, job): job.tasks.pop()", "in probe: AttributeError"),
        ("def start(self): self.cluster.ask([99])", "in start: ValueError: cluster.ask"),
        ("def pushes(self): return __import__('lbemu').OnIdle(1, 0)", "Mine.pushes gave OnIdle"),
        ("def predict(self, scenario): return {'blocking': 7}", "Mine.predict gave"),
        ("def predict(self, scenario): return {'blocking': float('nan')}", "Mine.predict gave"),
    ],
)
def test_a_plugin_that_raises_or_talks_nonsense_is_pointed_at(plugin, method, message):
    with pytest.raises((lbemu.RunError, lbemu.InputError), match=rf"mine\.py:6: .*{message}"):
        lbemu.simulate(scenario(policy={"name": plugin(f"{WORKING}    {method}")}))


def test_defaults_may_be_lists_and_times(plugin):
    file = plugin(f"{WORKING}    weights: list[int] = [1, 2]\n    age: Seconds = '250ms'")
    policy = lbemu.simulate(scenario(policy={"name": file})).scenario["policy"]
    assert (policy["weights"], policy["age"]) == ([1, 2], 0.25)


def test_a_result_survives_a_twin_that_breaks(plugin):
    polling = "    def start(self): self.cluster.ask([0])\n    def on_report(self, _): self.start()"
    one = scenario({"network.latency": 0.1}, policy={"name": plugin(WORKING + polling)})
    result = lbemu.simulate(one)
    assert (result.counts.completed > 0, result.ladder) == (True, [])
    assert "in an endless loop" in result.warnings[-1]


def test_answers_may_be_tuples_generators_or_numpy(plugin):
    body = """
    import numpy
    class Mine(Policy):
        def probe(self, job): return numpy.arange(2)
        def place(self, job, reports): return (numpy.int64(3) for _ in job.tasks)
    """
    result = lbemu.simulate(scenario({"workload.load": 0.01}, policy={"name": plugin(body)}))
    assert result.counts.completed == result.counts.offered > 0
    assert result.metrics["probes_per_task"].value == 2


@pytest.mark.parametrize(("sojourn", "verdict"), [(2.0, "agrees"), (1.0, "differs")])
def test_a_plugin_is_judged_by_its_own_prediction(plugin, sojourn, verdict):
    file = plugin(f"{WORKING}    def predict(self, scenario): return {{'sojourn_mean': {sojourn}}}")
    changes = {"workload.load": 0.5, "run.duration": 3000}
    result = lbemu.simulate(scenario(changes, policy={"name": file}))
    assert (result.prediction.method, result.verdict) == ("Mine's own prediction", verdict)


@pytest.fixture
def install(tmp_path, plugin):
    def install(package, name, body):
        plugin(body, f"{package}.py")
        info = tmp_path / f"{package}-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[lbemu.policies]\n{name} = {package}:Mine\n")
        return os.environ | {"PYTHONPATH": str(tmp_path)}

    return install


@pytest.mark.slow
def test_installed_plugins_harm_nothing_until_they_are_named(install):
    install("first", "twin", WORKING)
    install("second", "twin", WORKING)
    environment = install("third", "broken", "raise OSError('no luck')")

    def using(name):
        return command("predict", "jiq", "--set", f"policy.name={name}", env=environment)

    assert using("jsq").returncode == 0
    twin, broken = using("twin"), using("broken")
    assert (twin.returncode, broken.returncode) == (2, 2)
    assert "first:Mine" in twin.stderr and "second:Mine" in twin.stderr
    assert "third.py:2" in broken.stderr
    assert "broken: cannot be loaded" in command("policy", "list", env=environment).stdout
