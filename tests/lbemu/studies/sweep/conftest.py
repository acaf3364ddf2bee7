import json

import pytest
from typer.testing import CliRunner

from lbemu.cli import app
from lbemu.engines.progress import silent
from lbemu.studies.sweep import child, pool
from tests.fixtures import SCENARIO, plugin


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, with s.toml and mine.py in it."""
    (tmp_path / "s.toml").write_text(SCENARIO)
    (tmp_path / "mine.py").write_text(plugin())
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def performed(monkeypatch):
    """Has all work done in this process, and lists it."""
    done = []

    def here(pieces, progress, cores):
        for position, work in enumerate(pieces):
            done.append(work)
            yield position, child.perform(work, silent)

    monkeypatch.setattr(pool, "in_processes", here)
    return done


@pytest.fixture
def sweep(folder):
    def run(*arguments, status=0, text=False):
        words = ["sweep", *arguments, *["--json"] * (not text)]
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done.stdout if text else json.loads(done.stdout)

    return run
