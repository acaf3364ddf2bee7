import csv
import json
from collections import Counter
from statistics import fmean

import pytest
from typer.testing import CliRunner

from lbemu.cli import app
from lbemu.errors import InputError
from lbemu.results import task_records
from tests.fixtures import SCENARIO


@pytest.fixture
def stored(tmp_path):
    """Two results of two replications, each after a warm-up chosen from the data."""
    (source := tmp_path / "s.toml").write_text(SCENARIO)

    def simulate(file_format):
        out = tmp_path / file_format
        words = ["simulate", source, source, "--out", out, "--records", file_format]
        words += ["--replications=2", "--set=run.warmup=", "--set=network.latency=0.01"]
        words += ['--set=workload.classes=[{name="=1+1"},{name="b",size=2}]', "--no-ladder"]
        assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
        return json.loads((out / "result.json").read_text()), out / f"tasks.{file_format}"

    return simulate


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_the_records_give_the_results_figures(stored):
    results, path = stored("csv")
    rows = rows_of(path)
    assert {(row["class"], row["size"]) for row in rows} == {("'=1+1", "1"), ("b", "2")}
    for number, result in enumerate(results):
        own = [row for row in rows if row["result"] == str(number)]
        counts = result["counts"]
        assert Counter(row["outcome"] for row in own) == {
            name: counts[name] for name in ("completed", "blocked")
        }
        assert {row["replication"] for row in own} == {"0", "1"}
        for delay in ("sojourn", "response"):
            known = [float(row[delay]) for row in own if row[delay]]
            assert len(known) == counts["completed"]
            assert fmean(known) == pytest.approx(result["metrics"][f"{delay}_mean"]["value"])
        start = result["warmup"]
        assert all(start <= float(row["arrival"]) < start + result["duration"] for row in own)


@pytest.mark.slow
def test_parquet_holds_the_same_with_types_and_names_untouched(stored):
    parquet = pytest.importorskip("pyarrow.parquet")
    typed = parquet.read_table(stored("parquet")[1]).to_pylist()
    as_text = [{key: "" if one is None else str(one) for key, one in row.items()} for row in typed]
    assert as_text == [
        row | {"class": row["class"].lstrip("'")} for row in rows_of(stored("csv")[1])
    ]
    assert isinstance(typed[0]["arrival"], float)


def test_parquet_without_pyarrow_names_the_extra(monkeypatch):
    monkeypatch.setattr(task_records.importlib.util, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"lbemu\[parquet\]"):
        task_records.check_format("parquet")
