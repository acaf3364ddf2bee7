"""Stores a sweep's finished points under `--out`, by fingerprint, so that it can resume."""

import fcntl
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from lbemu.errors import InputError
from lbemu.results import store, task_records
from lbemu.results.result import Result
from lbemu.studies.sweep import task_record_files
from lbemu.studies.sweep.point_evaluation import RunKeys

_OWN_NAME = re.compile(r"[0-9a-f]{32}\.(json|warmup|records|draft)")


class ResultCache:
    """Without --force, it refuses a folder in which an earlier result would be lost."""

    def __init__(
        self, folder: Path, fingerprints: Sequence[str], overwrite: bool, record_format: str | None
    ) -> None:
        self._folder, self._points = folder, folder / store.POINTS_FOLDER
        self._fingerprints, self._overwrite = fingerprints, overwrite
        self._record_format = record_format
        try:
            self._store = store.Store(folder, overwrite or self._holds_a_sweep())
            self._points.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"--out {error.filename}: {error.strerror}; name another") from None
        if any(file.suffix == ".json" for file in self._outdated()):
            self.require_force(
                "points that are not in this sweep, or that were computed from another scenario, "
                "plug-in, trace or source of lbemu"
            )
        for other in task_records.WRITERS.keys() - {record_format}:
            if (folder / f"tasks.{other}").exists():
                self.require_force(f"tasks.{other}, which only --records {other} keeps")

    @contextmanager
    def in_use(self) -> Iterator[None]:
        lock = os.open(self._points, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(lock)
            raise InputError(
                f"--out {self._folder}: another sweep is using it; wait for it to end"
            ) from None
        except OSError:
            pass  # Some network file systems have no locks.
        try:
            yield
        finally:
            for draft in (file for file in self._own_files() if file.suffix == ".draft"):
                draft.unlink()
            os.close(lock)

    def require_force(self, what: str) -> None:
        if not self._overwrite:
            raise InputError(
                f"--out {self._folder}: holds {what}; name another folder, or add --force, which "
                "keeps only the points that have not changed"
            )

    def result(self, n: int) -> Result | None:
        with suppress(InputError):
            return store.read(self._file(n, "json"))[0]
        return None

    def run_keys(self, n: int) -> RunKeys | None:
        with suppress(OSError, msgspec.DecodeError):
            return msgspec.json.decode(self._file(n, "warmup").read_bytes(), type=RunKeys)
        return None

    def lacks_records(self, n: int) -> bool:
        return bool(self._record_format) and not self._file(n, "records").exists()

    def records_path(self, n: int) -> Path | None:
        return self._file(n, "draft").absolute() if self._record_format else None

    def keep(self, n: int, answer: Result | RunKeys) -> None:
        """Deletes old records first, so that a result is never stored beside another's."""
        is_result = isinstance(answer, Result)
        with store.atomic_write(self._file(n, "json" if is_result else "warmup")) as draft:
            draft.write_bytes(msgspec.json.encode(answer))
            if is_result:
                self._file(n, "records").unlink(missing_ok=True)
        if is_result and self._record_format:
            self._file(n, "draft").replace(self._file(n, "records"))

    def save(self, results: Sequence[Result]) -> Path:
        if self._record_format:
            self._gather_records(results, self._record_format)
        path = self._store.save(results)
        for file in self._outdated():
            file.unlink()
        return path

    def _gather_records(self, results: Sequence[Result], file_format: str) -> None:
        path = self._store.claim(f"tasks.{file_format}")
        with store.atomic_write(path) as draft, task_records.WRITERS[file_format](draft) as write:
            for n, result in enumerate(results):
                if result.counts:
                    sink = task_records.sink_for(write, n, list(result.classes))
                    task_record_files.replay(self._file(n, "records"), sink)

    def _file(self, n: int, suffix: str) -> Path:
        return self._points / f"{self._fingerprints[n]}.{suffix}"

    def _own_files(self) -> list[Path]:
        return [file for file in self._points.glob("*") if _OWN_NAME.fullmatch(file.name)]

    def _outdated(self) -> list[Path]:
        wanted = set(self._fingerprints)
        return [file for file in self._own_files() if file.stem not in wanted]

    def _holds_a_sweep(self) -> bool:
        if not (self._folder / store.RESULT_FILE).exists():
            return not any((self._folder / name).is_file() for name in store.OWN_FILES)
        with suppress(InputError):
            has_points = any(file.suffix == ".json" for file in self._own_files())
            return has_points and all(result.varied for result in store.read(self._folder))
        return False
