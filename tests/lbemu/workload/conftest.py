from itertools import count
from types import SimpleNamespace

import numpy as np
import pytest

from lbemu.scenario import from_mapping
from lbemu.workload import source_for


@pytest.fixture(scope="session")
def trace_scenario(tmp_path_factory):
    """Writes a trace, each under a new name, and gives a scenario with ten servers of 100."""
    folder, numbers = tmp_path_factory.mktemp("traces"), count()

    def write(content, suffix=".csv", **keys):
        path = folder / f"{next(numbers)}-trace{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        if suffix in (".csv", ".jsonl", ".csv.gz"):
            keys = {"arrival": "at", "duration": "took", **keys}
        trace = {"path": str(path), **keys}
        return from_mapping(
            {"servers": {"count": 10, "capacity": 100}, "workload": {"trace": trace}}
        )

    return write


@pytest.fixture(scope="session")
def replayed(trace_scenario):
    """The jobs of a trace as plain lists, with its profile and its warnings."""

    def replay(content, suffix=".csv", **keys):
        source = source_for(trace_scenario(content, suffix, **keys))
        chunks = list(source.chunks(np.random.SeedSequence(1)))
        columns = {
            name: np.concatenate([getattr(chunk, name) for chunk in chunks]).tolist()
            for name, value in vars(chunks[0]).items()
            if value is not None
        }
        warnings = [warning.partition(": ")[2] for warning in source.profile.warnings]
        units = [warning for warning in warnings if warning.startswith("nothing shows the unit")]
        others = [warning for warning in warnings if warning not in units]
        return SimpleNamespace(
            **columns, chunks=chunks, profile=source.profile, warnings=others, unit_warnings=units
        )

    return replay
