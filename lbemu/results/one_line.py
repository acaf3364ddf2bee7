"""A result in one line, for `repr`."""

from lbemu.errors import printable
from lbemu.results.formatting import counted, describe_run, with_spread
from lbemu.results.metrics import informative, label_of
from lbemu.results.result import Result, unusable_reason
from lbemu.results.warnings import NOTE_CODES

_MAIN = ("error_rate", "blocking", "response_mean", "response_p99")


def result_line(result: Result) -> str:
    """A run whose numbers do not describe its scenario shows none."""
    parts = [f"{result.scenario['name']}: {describe_run(result)}"]
    if not unusable_reason(result):
        names = [name for name in _MAIN if name in informative(result)]
        figures = (f"{label_of(name)} {with_spread(name, result.metrics[name])}" for name in names)
        parts.append(", ".join(figures))
    warnings = len(result.warnings) - len(result.warnings_with(NOTE_CODES))
    parts += [result.verdict or "", "partial" * result.partial]
    parts.append(counted(warnings, "warning") if warnings else "")
    return printable("; ".join(filter(None, parts)))
