"""`battgym leaderboard`: rank agents on the test episodes."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from battgym.cli.options import (
    AGENT_HELP,
    NORMALIZE_HELP,
    WRAP_HELP,
    Jobs,
    Json,
    Scheduler,
    Settings,
    keywords_by_task,
    statistics_from,
)
from battgym.cli.terminal import print_json, print_sheet, progress_bar
from battgym.errors import InputError, warn_of_score
from battgym.registry import ENV_IDS

_GROUP_HELP = "NAME=... names it; several of one name, or a pattern with *, rank as one agent's training seeds."
_ONE_HELP = "With NAME= in front, for that agent alone."


def leaderboard_command(
    env: Annotated[list[str] | None, typer.Option(metavar="ID", help="By default, all that take the settings.")] = None,
    agent: Annotated[list[str] | None, typer.Option(help=f"{AGENT_HELP} {_GROUP_HELP}")] = None,
    episodes: Annotated[int | None, typer.Option(help="Test episodes to play; the protocol has 50.")] = None,
    settings: Settings = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    out: Annotated[Path | None, typer.Option(help="Keep each episode here, resume from here, write reports.")] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds that your own agent has for one decision.")] = 60.0,
    wrap: Annotated[list[str] | None, typer.Option(help=f"{WRAP_HELP} {_ONE_HELP}")] = None,
    normalize: Annotated[list[str] | None, typer.Option(help=f"{NORMALIZE_HELP} {_ONE_HELP}")] = None,
    as_json: Json = False,
) -> None:
    """Rank agents on the test episodes.

    With neither --agent nor --episodes, it shows the stored results of the built-in agents. Your own agent is ranked
    among those. The status is 1 if an agent failed.
    """
    from battgym.benchmark import reports
    from battgym.benchmark.ranking import Board, rank
    from battgym.benchmark.reports.sheets import board_sheet, overall_sheets
    from battgym.benchmark.runner import Contest, run_benchmark

    tasks = keywords_by_task(env or ENV_IDS, settings)
    if settings and not env:
        tasks = {env_id: keywords for env_id, keywords in tasks.items() if keywords}
    piped = not as_json and not sys.stdout.isatty()  # a terminal has the progress bar to look at
    boards: list[Board] = []

    def on_contest(contest: Contest) -> None:
        boards.append(rank(contest))
        if piped:
            print_sheet(board_sheet(boards[-1]))

    with progress_bar("Episodes") as advance:
        contests = run_benchmark(
            tasks,
            agent or (),
            episodes,
            jobs=jobs,
            scheduler=scheduler,
            out=out,
            time_limit_s=time_limit,
            on_progress=advance,
            on_contest=on_contest,
            wrap=_by_agent("--wrap", wrap),
            normalize={name: statistics_from(each) for name, each in _by_agent("--normalize", normalize).items()},
        )
    for board in boards:
        for row in board.rows:
            for message in row.warnings:
                warn_of_score(f"{row.agent} on {board.contest.task.env_id}: {message}")
    if out:
        reports.write_reports(boards, out)
    if as_json:
        print_json(reports.as_json(boards))
    else:
        for sheet in overall_sheets(boards) if piped else reports.all_sheets(boards):
            print_sheet(sheet)
        if out:
            print(f"Reports: {out / 'leaderboard'}.html, .md, .tex, .csv and .json; PDFs in {out / 'figures'}")
    if any(contest.failures for contest in contests):
        raise typer.Exit(1)


def _by_agent(flag: str, given: list[str] | None) -> dict[str, str]:
    from battgym.benchmark.entrants import split_name

    found = {"" if name == value else name: value for name, value in map(split_name, given or ())}
    if len(found) < len(given or ()):
        raise InputError(f"{flag} is given twice for one agent: write {flag} NAME=... for each")
    return found
