"""The compiled and the plain form of the core, each in a process of its own."""

import os
import shutil
import subprocess
import sys

import pytest

from lbemu import compiled

pytestmark = pytest.mark.skipif(not compiled.STAMP.exists(), reason="the core is not compiled")

SCRIPT = """
import lbemu
from lbemu.core import timeline
from lbemu.engines.experiment import Experiment
from lbemu.engines.replications import measure

print(timeline.__file__.endswith(".py"))
brief = {"run.warmup": 0, "run.duration": 0.5}
for name, changes in [
    ("power-of-d", {"network.latency": 0.01, "network.loss": 0.1}),
    ("batch-filling", {}),
    ("jiq", {"servers.0.discipline": "ps"}),
    ("insensitive", {}),
    ("microservice", {"requests.hedge_after": 0.05, "requests.cancel": True}),
]:
    experiment = Experiment(lbemu.load(name, brief | changes))
    print(measure(experiment, "", lambda *_: None)[0].metrics)
"""


def output_of(*arguments, folder=None, **variables):
    environment = os.environ | {"LBEMU_COMPILED": ""} | variables
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, cwd=folder, env=environment, text=True).splitlines()


def test_both_forms_give_the_same_numbers():
    fast, plain = output_of("-c", SCRIPT), output_of("-c", SCRIPT, LBEMU_COMPILED="0")
    assert (fast[0], plain[0]) == ("False", "True")
    assert fast[1:] == plain[1:]


def test_a_build_is_not_used_after_its_source_is_edited(tmp_path):
    copy = shutil.copytree(compiled.PACKAGE, tmp_path / "lbemu")
    assert output_of("-m", "lbemu", "--version", folder=tmp_path)[0].endswith("(compiled)")
    with (copy / "core/timeline.py").open("a") as source:
        source.write("EDITED = True\n")
    assert "source has changed" in output_of("-m", "lbemu", "--version", folder=tmp_path)[0]
    ask = "from lbemu.core.timeline import EDITED; print(EDITED)"
    assert output_of("-c", ask, folder=tmp_path) == ["True"]
