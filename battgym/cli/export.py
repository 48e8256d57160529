"""`battgym export`: a controller as C, and as whatever else suits it."""

from pathlib import Path
from typing import Annotated

import typer

from battgym.cli.options import Json, Settings, ShieldFlag, keywords_by_task
from battgym.cli.terminal import print_json, print_paragraph
from battgym.errors import InputError


def export_command(
    agent: Annotated[
        str, typer.Argument(metavar="FOLDER|NAME", help="A folder of train or tune, or a built-in agent.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write into.")],
    env: Annotated[str | None, typer.Option(metavar="ID", help="The task, which a folder knows itself.")] = None,
    settings: Settings = None,
    shield: ShieldFlag = None,
    as_json: Json = False,
    prefix: Annotated[
        str, typer.Option(metavar="NAME", help="For the files, functions, types and macros.")
    ] = "controller",
    supervise: Annotated[
        bool, typer.Option("--supervisor/--no-supervisor", help="Add plain rules against failing sensors.")
    ] = True,
) -> None:
    """Write a controller as C for a microcontroller, and check that against the Python in closed loop."""
    from battgym.deploy import export
    from battgym.players import AgentSpec, _foreign
    from battgym.players._conditions import conditions_in_words, id_of

    spec, keywords = AgentSpec.of(agent, env, shield=shield), {}
    if settings:
        if not (env or "env_id" in spec.about):
            raise InputError("--set needs the task: name it with --env")
        (keywords,) = keywords_by_task([env or id_of(spec.about)], settings).values()
    done = export(spec, out, env, prefix=prefix, supervise=supervise, **keywords)
    if as_json:
        print_json(done._asdict() | {"checks": {name: each._asdict() for name, each in done.checks.items()}})
        return
    print_paragraph(f"Wrote {', '.join(each.name for each in done.files)} into {out}.")
    print_paragraph(f"Conditions: {conditions_in_words(_foreign.about(done.files[1])['keywords'])}")
    for line in [*(f"{name}: {each}" for name, each in done.checks.items()), *(f"Note: {n}" for n in done.notes)]:
        print_paragraph(f"{line}.")
