"""`lbemu policy list | new | check`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lbemu.cli import options as o
from lbemu.cli.exit_status import ExitStatus

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="List, write and check policies."
)


@app.command("list")
def list_policies(json: o.Json = False) -> None:
    """Show each policy with its parameters."""
    from lbemu.errors import printable
    from lbemu.studies.plugins.policy_list import describe_policies

    entries = describe_policies()
    if json:
        _print_json(entries)
        return
    for entry in entries:
        print(printable(f"{entry.name}: {entry.summary or f'cannot be loaded: {entry.error}'}"))
        for one in entry.parameters:
            default = "(required)" if one.required else f"= {one.shown_default}"
            print(printable(f"    {f'{one.name} {default}':34}  {one.accepts}"))


@app.command()
def new(name: Annotated[str, typer.Argument(metavar="NAME")]) -> None:
    """Write a working NAME.py here, with its test."""
    from lbemu.studies.plugins.policy_template import write_new

    policy, test = write_new(name, Path())
    print(f"Wrote {policy} and {test}. Edit the policy, then run: lbemu policy check {policy}")


@app.command()
def check(
    name: Annotated[
        str, typer.Argument(metavar="NAME_OR_FILE", help="A name, or FILE.py[:Class].")
    ],
    settings: o.Settings = None,
    json: o.Json = False,
) -> None:
    """Run the conformance suite, and rank the policy among the built-in ones."""
    from lbemu.cli import console
    from lbemu.results.document import TextTable
    from lbemu.results.formatting import with_spread
    from lbemu.scenario.overrides import parse_settings
    from lbemu.scenario.validation import checked_policy
    from lbemu.studies.plugins import conformance, derivability, ranking

    name = f"{name}.py" if Path(f"{name}.py").is_file() else name
    changes = parse_settings(settings or []).items()
    policy = {"name": name} | {key.removeprefix("policy."): value for key, value in changes}
    with console.progress_of(name) as progress:
        policy["name"] = checked_policy(policy, Path())["name"]
        checks = []
        for result in conformance.run_checks(policy):
            checks.append(result)
            progress("checking", len(checks) / len(conformance.CHECKS))
        passed = all(result.passed for result in checks)
        theory = derivability.describe(policy)
        ranked = ranking.rank_policies(policy, progress) if passed else []
    if json:
        _print_json({"passed": passed, "checks": checks, "prediction": theory, "ranking": ranked})
        raise typer.Exit(ExitStatus.DONE if passed else ExitStatus.CHECK_FAILED)
    for one in checks:
        console.say(f"{'pass' if one.passed else 'FAIL'}  {one.check:18} {one.detail}")
    if theory:
        console.say(f"\n{theory.detail}")
    if not passed:
        raise typer.Exit(ExitStatus.CHECK_FAILED)
    console.say(f"\nCompared with the built-in policies ({ranking.SETTING}):\n")
    rows = [
        [
            f"{'>' if one.is_candidate else ' '} {one.policy}",
            with_spread("response_mean", one.response),
            with_spread("blocking", one.blocking),
            f"{one.messages.value:.2f}" if one.messages else "",
        ]
        for one in ranked
    ]
    console.show(
        TextTable(["", "response on queues", "blocking on slots", "messages per task"], rows)
    )
    console.say("\nThese runs are short. To compare similar policies, use lbemu sweep.")


def _print_json(value: Any) -> None:
    from lbemu.results.store import as_json

    print(as_json(value).decode(), end="")
