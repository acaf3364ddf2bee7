import subprocess
import sys
from pathlib import Path
from shutil import copytree, ignore_patterns

import pytest

import lbemu
from lbemu.core.discovery import declared_in
from lbemu.scenario.trace_settings import FORMAT_NAMES
from tests.support import scenario

NEW_FORMAT = """
from lbemu.files.json_lines_table import JsonLinesTable
from lbemu.workload.formats import TraceFormat

FORMAT = TraceFormat(
    name="my-proxy",
    recognises=lambda text: '"proxy"' in next(text.blocks())[0],
    open_table=JsonLinesTable,
    defaults={"end": "a", "duration": "b", "duration_unit": "ms"},
)
"""


def test_each_format_is_named_as_its_file_and_has_one_reader():
    formats = declared_in("lbemu.workload.formats", "FORMAT")
    assert tuple(one.name for one in formats) == FORMAT_NAMES
    assert all(bool(one.open_table) != bool(one.read_jobs) for one in formats)


def test_the_format_key_is_checked_when_the_scenario_is_loaded():
    def stored(name):
        return scenario(workload={"trace": {"path": "jobs", "format": name}}).workload.trace.format

    assert stored("SWF") == "swf"
    with pytest.raises(lbemu.InputError, match=r"workload\.trace\.format: .*did you mean 'jsonl'"):
        stored("json")


@pytest.mark.slow
@pytest.mark.parametrize("options", [[], ["--set", "workload.trace.format=my-proxy"]])
def test_a_new_format_takes_one_file(tmp_path, options):
    copytree(Path(lbemu.__file__).parent, tmp_path / "lbemu", ignore=ignore_patterns("*.pyc"))
    (tmp_path / "lbemu/workload/formats/my_proxy.py").write_text(NEW_FORMAT)
    rows = [f'{{"proxy": 1, "a": {end}, "b": 250}}' for end in range(1, 6)]
    (tmp_path / "log.jsonl").write_text("\n".join(rows))
    command = [sys.executable, "-m", "lbemu", "trace", "log.jsonl", "--json", *options]
    output = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert '"format": "my-proxy"' in output
    assert '"duration_mean": 0.25,' in output
