"""`battgym tune`: a classical agent's gains for the user's own cell, scenario or hardware."""

import json
from pathlib import Path
from typing import Annotated

import typer

from battgym.cli.options import EnvId, Json, Settings, blamed_on, keywords_by_task, options_from
from battgym.cli.terminal import print_json, print_next_command, print_paragraph


def tune_command(
    env_id: EnvId,
    agent: Annotated[str, typer.Option(help="A classical agent from `battgym list`, or your own module:factory.")],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Give it again to resume an interrupted run.")],
    seconds: Annotated[float | None, typer.Option(help="Wall time to tune for; a minute by default.")] = None,
    steps: Annotated[int | None, typer.Option(help="Steps in place of --seconds, for a run that repeats.")] = None,
    settings: Settings = None,
    start: Annotated[list[str] | None, typer.Option(metavar="GAIN=VALUE", help="A gain's first value.")] = None,
    ranges: Annotated[
        list[str] | None, typer.Option("--range", metavar="GAIN=LOW,HIGH", help="Search only the gains named so.")
    ] = None,
    violation_rate: Annotated[float, typer.Option(help="The share of episodes that may break a limit.")] = 0.01,
    seed: Annotated[int, typer.Option(help="Which episodes it tunes on.")] = 0,
    as_json: Json = False,
) -> None:
    """Tune an agent's gains into a folder that leaderboard, audit and export take."""
    from battgym.benchmark.audit.findings import upper_bound
    from battgym.benchmark.reports.sheets import percent
    from battgym.learners.tuning import tune
    from battgym.players._conditions import conditions_in_words

    (keywords,) = keywords_by_task([env_id], settings).values()
    conditions = conditions_in_words(keywords)
    keywords |= {"start": options_from(start), "ranges": options_from(ranges) or None, "violation_rate": violation_rate}
    with blamed_on(agent, None):
        tuning = tune(env_id, agent, seconds=seconds, steps=steps, out=out, seed=seed, **keywords).tuning
    if as_json:
        print_json({"folder": out, **tuning._asdict()})
        return
    found = tuning.about
    print(f"{out}: {found['rounds']} rounds in {found['wall_s']:.0f} s")
    for name, value in tuning.gains.items():
        print(f"  {name} = {json.dumps(value)}")
    print_paragraph(f"Conditions: {conditions}")
    print_paragraph(
        f"With these gains, it broke a limit in {found['violations']:,} of {found['episodes']:,} fresh episodes. "
        f"With 95% confidence, its rate is below {percent(upper_bound(found['violations'], found['episodes']))}."
    )
    print_next_command("Audit", ["audit", env_id], out, settings)
