import json

import pytest
from typer.testing import CliRunner

from lbemu.cli import app
from lbemu.engines import process_pool
from lbemu.engines.progress import silent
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

    def here(pool, pieces, progress):
        for position, work in enumerate(pieces):
            done.append(work)
            yield position, process_pool.value_or_failure(pool.function, work, silent)

    monkeypatch.setattr(process_pool.ProcessPool, "__call__", here)
    return done


@pytest.fixture
def sweep(folder):
    def run(*arguments, status=0, text=False):
        words = ["sweep", *arguments, *["--json"] * (not text)]
        done = CliRunner().invoke(app, words, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done.stdout if text else json.loads(done.stdout)

    return run
