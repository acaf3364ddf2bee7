"""An answer in a terminal."""

from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.text import Text

from lbemu.errors import printable
from lbemu.results.formatting import interval_of, value_of
from lbemu.results.metrics import label_of
from lbemu.results.terminal import table
from lbemu.studies.sizing.answer import Size, Sizing
from lbemu.studies.sizing.target import described

_MAX_KINDS = 12


def render(sizing: Sizing) -> RenderableType:
    about = "" if sizing.is_sure else "about "
    servers = f"{about}{sizing.servers:,} server{'s' * (sizing.servers != 1)}"
    rate = f"{sizing.rate:,.0f}" if sizing.rate >= 1000 else f"{sizing.rate:.4g}"
    title = f"{sizing.scenario['name']}: {servers} for {described(sizing.target)} at {rate} tasks/s"
    headings = ["servers", "", "load", "theory", "simulated", "95% interval", "tasks"]
    rows = [_row(size, name) for name in sizing.target for size in sizing.sizes]
    remarks = [
        Text.assemble(
            "Certainty: ",
            (sizing.certainty, f"bold {'green' if sizing.is_sure else 'yellow'}"),
            f", from {sizing.basis}",
        ),
        Text(printable(sizing.explanation)),
    ]
    if sizing.model:
        remarks.append(Text(printable(f"Theory: {sizing.model}")))
    if len(sizing.kinds) > 1:
        remarks.append(Text(printable(f"Kinds: {_kinds(sizing)}")))
    remarks += [Text(printable(f"! {warning}"), "yellow") for warning in sizing.warnings]
    parts: list[RenderableType] = [table(headings, rows, text_columns=2), Group(*remarks)]
    return Group(
        Text(printable(title), "bold"),
        *(Padding(one, (1, 0, 0, 2), expand=False) for one in parts),
        "",
    )


def _row(size: Size, name: str) -> list[str]:
    simulated = size.simulated.get(name)
    return [
        f"{size.servers:,}",
        label_of(name),
        f"{size.load:.4g}",
        value_of(name, size.predicted.get(name)) if size.is_stable else "unstable",
        value_of(name, simulated),
        interval_of(name, simulated),
        f"{size.tasks:,}" if size.tasks else "",
    ]


def _kinds(sizing: Sizing) -> str:
    used = sorted(sizing.kinds.items(), key=lambda pair: -pair[1])
    named = [f"{count:,} {name}" for name, count in used if count]
    more = len(named) - _MAX_KINDS
    return ", ".join(named[:_MAX_KINDS]) + f" and {more} more kinds (see --json)" * (more > 0)
