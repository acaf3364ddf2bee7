"""Stores results in a folder. Files are written atomically, and replaced only with --force."""

import csv
import io
import os
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import msgspec
import tomli_w

from lbemu.errors import InputError, RunError, printable
from lbemu.policies.real_proxy import CONFIGURATION_FILE, ENDPOINTS_FILE
from lbemu.results.formatting import as_written, assignments
from lbemu.results.result import FORMAT, Metrics, Result, ServerLoad, judged_against

RESULT_FILE = "result.json"
POINTS_FOLDER = "points"
_PROXY_FILES = (CONFIGURATION_FILE, ENDPOINTS_FILE)
_COMPANIONS = (
    *("results.csv", "server-loads.csv", "scenario.toml", "tasks.csv", "tasks.parquet"),
    *_PROXY_FILES,
)
OWN_FILES = (RESULT_FILE, *_COMPANIONS, POINTS_FOLDER)
MAX_RESULT_BYTES = 2**30


class _Versioned(msgspec.Struct):
    format: int


class _Named(msgspec.Struct):
    name: str


class _Kind(_Named):
    count: int
    capacity: Annotated[int, msgspec.Meta(ge=1)] | None


class ScenarioOutline(_Named):
    """What readers rely on in a stored scenario. Checking all of it would run its plug-in."""

    seed: int
    servers: list[_Kind]
    workload: dict[str, Any]
    policy: _Named
    run: dict[str, Any]


def as_json(value: object) -> bytes:
    return msgspec.json.format(msgspec.json.encode(value), indent=2) + b"\n"


def as_toml(scenario: Mapping[str, Any]) -> bytes:
    return tomli_w.dumps(_without_nulls(scenario)).encode()


def spreadsheet_safe(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that marks it as text."""
    if not isinstance(value, str):
        return value
    text = printable(value)  # The csv module leaves a carriage return unquoted, to end the row.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


@contextmanager
def atomic_write(path: Path) -> Iterator[Path]:
    """Yields a path to write to, which takes the name `path` if all goes well.

    A file that another run has put there meanwhile is kept, and this one is named beside it.
    """
    was_free = not os.path.lexists(path)
    draft = path.with_name(f".{secrets.token_hex(4)}.{path.name}")
    try:
        yield draft
        with draft.open("rb") as written:
            os.fsync(written.fileno())
        draft.replace(_beside(path) if was_free and path.exists() else path)
    except OSError as error:
        raise RunError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        draft.unlink(missing_ok=True)


class Store:
    """Created before a run, so that an unusable folder is reported at once."""

    def __init__(self, folder: Path, overwrite: bool = False) -> None:
        self.folder, self._overwrite = folder, overwrite
        try:
            folder.mkdir(parents=True, exist_ok=True)
            taken = [name for name in OWN_FILES if (folder / name).exists()]
        except OSError as error:
            raise InputError(f"--out {folder}: {error.strerror}; name another folder") from None
        if in_the_way := [one for one in taken if one != POINTS_FOLDER and (folder / one).is_dir()]:
            raise InputError(f"--out {folder}: {in_the_way[0]} is a folder; name another folder")
        if not os.access(folder, os.W_OK):
            raise InputError(f"--out {folder}: cannot be written to; name another folder")
        if taken and not overwrite:
            raise InputError(
                f"--out {folder}: holds {taken[0]}; name another folder, or add --force"
            )
        self._outdated = taken

    def claim(self, name: str) -> Path:
        """The path to write to. If another run has created that file meanwhile, a new name beside
        it."""
        path = self.folder / name
        if name in self._outdated:
            self._outdated.remove(name)
        elif path.exists() and not self._overwrite:
            return _beside(path)
        return path

    def save(self, results: Result | Sequence[Result]) -> Path:
        listed = [results] if isinstance(results, Result) else list(results)
        files = {"results.csv": _tidy(listed).encode()}
        if any(one.servers for one in listed):
            files["server-loads.csv"] = _server_loads(listed).encode()
        if isinstance(results, Result):
            files["scenario.toml"] = as_toml(results.scenario)
            texts = results.proxy.files if results.proxy else {}
            files |= {name: texts[name].encode() for name in _PROXY_FILES if name in texts}
        files[RESULT_FILE] = as_json(results if isinstance(results, Result) else listed)
        return self.write(files)[-1]

    def write(self, files: Mapping[str, bytes]) -> list[Path]:
        paths = []
        for name, content in files.items():
            paths.append(self.claim(name))
            with atomic_write(paths[-1]) as draft:
                draft.write_bytes(content)
        for name in self._outdated:
            if name in _COMPANIONS:  # They could be mistaken for this result's.
                (self.folder / name).unlink(missing_ok=True)
        return paths


def read(folder: str | os.PathLike[str]) -> list[Result]:
    """The results that `--out` stored in a folder."""
    path = Path(folder)
    try:
        if (path / POINTS_FOLDER).is_dir() and not (path / RESULT_FILE).exists():
            raise InputError(f"{path}: holds a sweep that has not ended; run it again to finish it")
        path = path / RESULT_FILE if path.is_dir() else path
        if path.stat().st_size > MAX_RESULT_BYTES:
            raise InputError(f"{path}: is larger than {MAX_RESULT_BYTES:,} bytes; is it a result?")
        text = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
        text = text if text.lstrip().startswith(b"[") else b"[%s]" % text
        for stored in msgspec.json.decode(text, type=list[_Versioned]):
            if stored.format > FORMAT:
                raise InputError(f"{path}: has format {stored.format}; upgrade lbemu to read it")
        results = msgspec.json.decode(text, type=list[Result])
        _check_shape(results)
        return results
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; name a folder that --out wrote") from None
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(
            f"{path}: is not a result ({error}); name a folder that --out wrote"
        ) from None


def _check_shape(results: Sequence[Result]) -> None:
    if not results:
        raise msgspec.ValidationError("the list is empty")
    for result in results:
        msgspec.convert(result.scenario, ScenarioOutline)
        if result.difference and not 0 <= result.difference.against < len(results):
            raise msgspec.ValidationError("difference.against is no position in the list")
        for table in filter(None, (result.series, result.transient, *result.batches.values())):
            columns = [one for one in msgspec.structs.astuple(table) if isinstance(one, list)]
            if len(set(map(len, columns))) > 1:
                raise msgspec.ValidationError("lists that belong together differ in length")


def _beside(path: Path) -> Path:
    return path.with_stem(f"{path.stem}-{secrets.token_hex(3)}")


def descriptions(results: Sequence[Result]) -> list[dict[str, Any]]:
    """For each result, the columns of a table that say which run it is."""
    keys, rows = dict.fromkeys(key for one in results for key in one.varied), []
    for number, result in enumerate(results):
        parameters = dict(result.scenario["policy"])
        about = {
            "result": number,
            "scenario": result.scenario["name"],
            "engine": result.engine,
            "policy": parameters.pop("name").rpartition(":")[2],
            "parameters": assignments(parameters),
            "seed": result.scenario["seed"],
            "verdict": result.verdict,
            "partial": result.partial,
        }
        rows.append(
            about | {key: _flat(result.varied.get(key)) for key in keys if key not in about}
        )
    return rows


def metric_rows(results: Sequence[Result]) -> tuple[list[str], list[list[Any]]]:
    """Headings, and a row for each figure, with the prediction for this size beside it."""
    described, rows = descriptions(results), []
    for about, result in zip(described, results, strict=True):
        best = judged_against(result)
        groups: list[tuple[str, Metrics, Metrics]] = [
            ("", result.metrics, best.metrics if best else {})
        ]
        if len(result.classes) > 1:
            groups += [
                (c, own, best.classes.get(c, {}) if best else {})
                for c, own in result.classes.items()
            ]
        for job_class, metrics, predicted in groups:
            for name, one in metrics.items():
                expected = predicted[name].value if name in predicted else None
                rows.append(
                    [*about.values(), job_class, name, one.value, one.low, one.high, expected]
                )
    return [*described[0], "class", "metric", "value", "low", "high", "predicted"], rows


def _tidy(results: Sequence[Result]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    headings, rows = metric_rows(results)
    for row in (headings, *rows):
        writer.writerow(spreadsheet_safe(as_written(x) if type(x) is bool else x) for x in row)
    return text.getvalue()


def _server_loads(results: Sequence[Result]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["result", *ServerLoad.__struct_fields__])
    for number, result in enumerate(results):
        for load in result.servers:
            writer.writerow(map(spreadsheet_safe, [number, *msgspec.structs.astuple(load)]))
    return text.getvalue()


def _flat(value: Any) -> Any:
    return as_written(value) if isinstance(value, dict | list) else value


def _without_nulls(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _without_nulls(one) for key, one in value.items() if one is not None}
    return [_without_nulls(one) for one in value] if isinstance(value, list) else value
