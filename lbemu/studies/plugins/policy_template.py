"""Writes a working policy and its test, for `lbemu policy new`."""

import keyword
import re
import sys
from pathlib import Path

from lbemu.errors import InputError

_POLICY = '''\
from collections.abc import Sequence
from typing import Annotated

from lbemu import AtLeast, Job, Policy, Report, best


class {class_name}(Policy):
    """Probe a few servers for each job, and give each task to the emptiest of two of them."""

    # A scenario sets this parameter under [policy]. Its value is checked against this type.
    extra: Annotated[int, AtLeast(0)] = 1

    def probe(self, job: Job) -> Sequence[int]:
        """Returns the servers to probe. Each one costs a probe and a reply."""
        return self.cluster.sample(len(job.tasks) + self.extra)

    def place(self, job: Job, reports: Sequence[Report]) -> Sequence[int | None]:
        """Returns a server for each task, or None to block it. `reports` omits lost replies."""
        return [best(self.random.sample(reports, min(2, len(reports))), task) for task in job.tasks]
'''

_TEST = """\
from pathlib import Path

import lbemu

POLICY = str(Path(__file__).with_name("{name}.py"))


def test_conforms():
    assert lbemu.check_policy(POLICY) == []


def test_blocks_less_than_random_routing():
    mine = lbemu.simulate(lbemu.load("power-of-d", {{"policy.name": POLICY}}))
    blind = lbemu.simulate(lbemu.load("power-of-d", {{"policy.name": "random"}}))
    assert mine.metrics["blocking"].high < blind.metrics["blocking"].low
"""

_TAKEN = {"lbemu", "dispatcher", "policies", "workers", "numpy", "scipy", "pytest", "conftest"}
_IMPORTED = {"Sequence", "Annotated", "AtLeast", "Job", "Policy", "Report"}


def write_new(name: str, folder: Path) -> list[Path]:
    name = name.removesuffix(".py")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_-]{0,63}", name):
        raise InputError(
            f"{name!r}: a policy's name is letters, digits, - and _, as in best_of_three"
        )
    if name in _TAKEN or name in sys.stdlib_module_names:
        raise InputError(f"{name}.py would hide the Python module {name}; choose another name")
    class_name = "".join(word[:1].upper() + word[1:] for word in re.split("[-_]", name))
    if keyword.iskeyword(class_name) or class_name in _IMPORTED:
        class_name = f"My{class_name}"
    texts = {
        folder / f"{name}.py": _POLICY.format(class_name=class_name),
        folder / f"test_{name.replace('-', '_')}.py": _TEST.format(name=name),
    }
    for path in texts:
        if path.exists():
            raise InputError(f"{path}: already exists; choose another name")
    for path, text in texts.items():
        try:
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise InputError(
                f"{path}: {error.strerror}; work in a folder you can write to"
            ) from None
    return list(texts)
