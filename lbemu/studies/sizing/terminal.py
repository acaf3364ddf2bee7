"""Builds the document that `lbemu size` prints."""

from lbemu.results.document import Document, TextTable
from lbemu.results.formatting import counted, figure, interval_of, value_of
from lbemu.results.metrics import label_of
from lbemu.studies.sizing.answer import Size, Sizing
from lbemu.studies.sizing.target import LATE, described

_MAX_KINDS = 12


def render(sizing: Sizing) -> Document:
    about = "" if sizing.is_sure else "about "
    servers = about + counted(sizing.servers, "server")
    clients, peak = sizing.scenario["workload"].get("clients"), sizing.peak_rate
    traffic = f"at {figure('', sizing.rate)} tasks/s"
    if clients:
        traffic = f"with {counted(clients, 'client')}"
    elif peak:
        traffic += f", with a peak of {figure('', peak)}"
    target = described(sizing.target, sizing.job_class)
    title = f"{sizing.scenario['name']}: {servers} for {target} {traffic}"
    headings = [
        "servers",
        "figure",
        "load",
        "at peak",
        "theory",
        "simulated",
        "95% interval",
        "tasks",
    ]
    rows = [_row(sizing, size, name) for name in sizing.target for size in sizing.sizes]
    lines = [sizing.explanation]
    if sizing.model:
        lines.append(f"Theory: {sizing.model}")
    if len(sizing.kinds) > 1:
        lines.append(f"Kinds: {_kinds(sizing)}")
    blocks = (TextTable(headings, rows, text_columns=2), "\n".join(lines))
    certainty = f"Certainty: {sizing.certainty}, from {sizing.basis}"
    return Document(
        title, blocks, certainty, "green" if sizing.is_sure else "yellow", sizing.warnings
    )


def _row(sizing: Sizing, size: Size, name: str) -> list[str]:
    simulated = size.simulated.get(name)
    value, interval = value_of(name, simulated), interval_of(name, simulated)
    if size.is_among_errors(name):
        late = interval_of(LATE, size.late)
        value, interval = "infinite", late and f"{late} of tasks are late"
    return [
        f"{size.servers:,}",
        label_of(name),
        f"{size.load:.4g}",
        f"{size.load * sizing.peak_rate / sizing.rate:.3g}" if sizing.peak_rate else "",
        value_of(name, size.predicted.get(name)) if size.is_stable else "unstable",
        value,
        interval,
        f"{size.tasks:,}" if size.tasks else "",
    ]


def _kinds(sizing: Sizing) -> str:
    used = sorted(sizing.kinds.items(), key=lambda pair: -pair[1])
    named = [f"{count:,} {name}" for name, count in used if count]
    more = len(named) - _MAX_KINDS
    return ", ".join(named[:_MAX_KINDS]) + f" and {more} more kinds (see --json)" * (more > 0)
