"""Loads the compiled form of the core, but only if it was built from the source as it is now.

The build puts its extension modules in `_compiled`, away from the source files, so that Python
cannot find them by itself. `hatch_build.py` also reads this file, so it imports nothing of lbemu.
"""

import hashlib
import os
import sys
from collections.abc import Sequence
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path

PACKAGE = Path(__file__).parent
BUILD = PACKAGE / "_compiled"
STAMP = BUILD / f"source{EXTENSION_SUFFIXES[0]}.sha256"

COMPILED = (
    "core/deadlines.py",
    "core/jobs.py",
    "core/message_counts.py",
    "core/occupancy.py",
    "core/probes.py",
    "core/timeline.py",
    "dispatcher/attempt_queue.py",
    "dispatcher/availability.py",
    "dispatcher/closed_loop.py",
    "dispatcher/latency_and_loss.py",
    "dispatcher/outlier_detection.py",
    "dispatcher/prober.py",
    "dispatcher/retries.py",
    "dispatcher/router.py",
    "dispatcher/service_samples.py",
    "dispatcher/task_log.py",
    "dispatcher/task_manager.py",
    "dispatcher/service/arrival_pacer.py",
    "dispatcher/service/message_exchange.py",
    "dispatcher/service/sent_attempts.py",
    "engines/virtual_cluster.py",
    "net/frames.py",
    "net/lateness.py",
    "policies/batch_filling_rule.py",
    "policies/best_report.py",
    "policies/cluster_view.py",
    "policies/d_choices.py",
    "policies/server_sets.py",
    "policies/weighted_turns.py",
    "workers/host.py",
    "workers/push_reports.py",
    "workers/disciplines/[!_]*.py",
    "workers/service/message_exchange.py",
)
# The compiler also copies constants and types from the modules that these import.
_INPUTS = (
    *COMPILED,
    "core/*.py",
    "dispatcher/config.py",
    "dispatcher/policy_answers.py",
    "net/protocol.py",
    "policies/built_in_base.py",
    "policies/interface.py",
    "policies/placements.py",
    "workers/server_events.py",
)


def files(patterns: Sequence[str]) -> list[Path]:
    return sorted({file for pattern in patterns for file in PACKAGE.glob(pattern)})


def source_digest() -> str:
    digest = hashlib.sha256()
    for file in files(_INPUTS):
        digest.update(f"{file.relative_to(PACKAGE)}\0".encode() + file.read_bytes())
    return digest.hexdigest()


class _Finder:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if not name.startswith("lbemu."):
            return None
        file = BUILD.joinpath(*name.split(".")).with_suffix(EXTENSION_SUFFIXES[0])
        return spec_from_file_location(name, file) if file.exists() else None


def activate() -> str:
    """Use the build if it is current. Returns which form is in use, for `lbemu --version`."""
    if os.environ.get("LBEMU_COMPILED") == "0":
        return "not compiled: LBEMU_COMPILED is 0"
    if not STAMP.exists():
        return "not compiled: install it again with a C compiler and Python's headers"
    if STAMP.read_text() != source_digest():
        return "not compiled: the source has changed since the build; install it again"
    sys.meta_path.insert(0, _Finder)
    return "compiled"


if __name__ == "__main__":  # For the Makefile.
    print(*(os.path.relpath(file) for file in files(_INPUTS)))
