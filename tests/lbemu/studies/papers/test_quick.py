"""Runs every paper through the command, with --quick.

A correct row differs only if its whole 95% interval lies beyond the tolerance. Table I of the
mixed-Erlang paper uses up most of that tolerance, so each of its 28 rows may differ with a chance
of up to 2.5%. Four are allowed, which independent rows exceed with a chance of 1e-3. The overall
false-alarm rate is under 5%.
"""

import json

import pytest

from lbemu.studies.papers.catalogue import PAPERS
from tests.support import command, result_of

pytestmark = pytest.mark.slow

FIRST_ROW = [("Table I", f"λ = 20, {law}", "blocking") for law in ("constant", "power law")]
RECURSION_CASES = ("capacity 8, size 1", "capacities 16, 32, size 1", "capacities 16, 32, size 2")
MISPRINTS = {
    "heterogeneous-loss": FIRST_ROW,
    "multi-class-loss": FIRST_ROW
    + [("Equation (1)", case, "blocking") for case in RECURSION_CASES],
    "mixed-erlang": [
        ("Table I", f"N = {n}, mixed-Erlang", "distance (42)")
        for n in (10, 20, 50, 100, 200, 500, 1000)
    ],
    "batch-filling": [],
    "insensitive": [
        ("Figure 4", "θ = 2, ρ = 0.9", "blocking"),
        ("Theorem 6", "n = 400, θ = 2, ρ = 1.5", "second term"),
        ("Theorem 7", "n = 400, θ = 2, ρ = 1.02", "blocking"),
        ("Corollary 6", "n = 400, θ = 2, ρ = 1.0", "blocking"),
        ("Section 5.3", "n = 400, θ = 2, ρ = 0.9", "sojourn_mean"),
    ],
}
FIGURES = dict(zip(MISPRINTS, (3, 4, 2, 8, 5), strict=True))


def is_borderline(row):
    """These lie at the edge of the allowance, where a short run may fall on either side."""
    return row["case"] == "capacity 8, size 4" or row["quantity"] == "d that matches job delay"


def test_the_papers_are_listed():
    assert [paper["name"] for paper in result_of("reproduce")] == list(MISPRINTS)
    assert PAPERS[0].authors in command("reproduce").stdout


@pytest.mark.long
@pytest.mark.parametrize("name", MISPRINTS)
def test_a_paper_differs_where_it_is_misprinted_and_nowhere_else(name, tmp_path):
    found = result_of("reproduce", name, "--quick", cwd=tmp_path)
    printed = [row for row in found["rows"] if row["verdict"] and not is_borderline(row)]
    verdicts = {(row["item"], row["case"], row["quantity"]): row["verdict"] for row in printed}
    misprints = {key: verdicts.pop(key, "missing") for key in MISPRINTS[name]}
    assert misprints == dict.fromkeys(MISPRINTS[name], "differs")
    right = list(verdicts.values())
    assert "agrees" in right
    assert right.count("differs") <= (4 if name == "mixed-erlang" else 0)

    folder = tmp_path / "reproduced" / f"{name}-quick"
    assert json.loads((folder / "reproduction.json").read_text()) == found
    assert len(list(folder.glob("*.svg"))) == len(list(folder.glob("*.pdf"))) == FIGURES[name]
    again = command("reproduce", name, "--quick", cwd=tmp_path)
    assert (again.returncode, "--force" in again.stderr) == (2, True)
