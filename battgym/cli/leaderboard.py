"""`battgym leaderboard`: rank agents on the test episodes."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from battgym.cli.options import (
    AGENT_HELP,
    NORMALIZE_HELP,
    WRAP_HELP,
    Jobs,
    Json,
    Scheduler,
    Settings,
    ShieldFlag,
    keywords_by_task,
    statistics_from,
)
from battgym.cli.terminal import print_json, print_paragraph, print_sheet
from battgym.errors import InputError, warn_of_score
from battgym.registry import HARDWARE_IDS, RANKED_IDS, RETIRED_IDS, place_of

_GROUP_HELP = "NAME=... names it; several of one name, or a pattern with *, rank as one agent's training seeds."
_LEGEND = (
    "A score of 1 is optimal, and the safe score counts an episode that breaks a limit as zero. The true violation "
    "rate is below its bound with 95% confidence."
)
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
    shield: ShieldFlag = None,
    details: Annotated[bool, typer.Option("--details", help="Show every column, here and in LaTeX.")] = False,
) -> None:
    """Rank agents on the test episodes.

    With neither --agent nor --episodes, it shows the stored results of the built-in agents. Your own agent is ranked
    among those. Without --set, the open tasks are ranked a second time with hardware=1. The status is 1 if an agent
    failed.
    """
    from battgym.benchmark import reports
    from battgym.benchmark.audit.stored import audit_own_policies
    from battgym.benchmark.ranking import Board, rank
    from battgym.benchmark.reports.sheets import overall_sheets, sheets_of
    from battgym.benchmark.runner import Contest, run_benchmark
    from battgym.data.notices import suppress_data_warnings
    from battgym.players._conditions import is_only_of_hardware

    if shield and not env:
        raise InputError("a shield serves one task: name it with --env")
    tasks = keywords_by_task(sorted(env or _ids_for(agent or (), bool(settings)), key=place_of), settings)
    if settings and not env:
        tasks = {env_id: keywords for env_id, keywords in tasks.items() if keywords}
    piped = not as_json and not sys.stdout.isatty()  # a terminal has the line of progress to look at
    boards: list[Board] = []

    def on_contest(contest: Contest, is_second: bool) -> None:
        contest.audits = audit_own_policies(contest.task, contest.settings, contest.entrants)
        boards.append(replace(rank(contest), is_second=is_second))
        for sheet in sheets_of(boards[-1], details) if piped else ():
            print_sheet(sheet, details)

    play = partial(
        run_benchmark,
        episodes=episodes,
        jobs=jobs,
        scheduler=scheduler,
        out=out,
        time_limit_s=time_limit,
        shield=shield,
    )
    wraps = _by_agent("--wrap", wrap)
    statistics = {name: statistics_from(each) for name, each in _by_agent("--normalize", normalize).items()}
    contests = play(
        tasks, agent or (), on_contest=partial(on_contest, is_second=False), wrap=wraps, normalize=statistics
    )
    for contest in [each for each in contests if each.task.env_id in HARDWARE_IDS and not each.settings]:
        with suppress_data_warnings():
            contests += play(
                {contest.task.env_id: {"hardware": 1}},
                contest.named,
                on_contest=partial(on_contest, is_second=True),
                wrap=_of_those_in(contest, wraps),
                normalize=_of_those_in(contest, statistics),
            )
    for board in boards:
        is_ranked_twice = sum(each.contest.task.env_id == board.contest.task.env_id for each in boards) > 1
        for message, agents in board.warnings.items():
            if not (is_ranked_twice and is_only_of_hardware(message)):  # the other ranking has the agent's own
                warn_of_score(f"{agents} on {board.contest.task.env_id}: {message}")
    if out:
        reports.write_reports(boards, out, details)
    if as_json:
        print_json(reports.as_json(boards))
    else:
        for sheet in overall_sheets(boards) if piped else reports.all_sheets(boards, details):
            print_sheet(sheet if details else sheet.brief(), details)
        print_paragraph(_LEGEND + " Add --details for more columns, and for what each agent is." * (not details))
        if out:
            print_paragraph(
                f"Reports: {out / 'leaderboard'}.html, .md, .tex, .csv and .json; PDFs in {out / 'figures'}"
            )
    if any(contest.failures for contest in contests):
        raise typer.Exit(1)


def _ids_for(specs: Sequence[str], has_settings: bool) -> list[str]:
    """With any id that has left the leaderboard, if one of these agents was made for it.

    Settings such as a cell suit one task and not the next, so where every agent names its task, only those count.
    """
    from battgym.benchmark.entrants import trained_ids

    made_for = [trained_ids(spec) or {None} for spec in specs]
    named = set().union(*made_for)
    ids = [*RANKED_IDS, *(each for each in RETIRED_IDS if each in named)]
    return [each for each in ids if each in named] if has_settings and named and named <= set(ids) else ids


def _of_those_in(contest: Any, by_agent: dict[str, Any]) -> dict[str, Any]:
    from battgym.benchmark.entrants import OWN

    own = {each.name for each in contest.entrants if each.kind == OWN}
    return {name: value for name, value in by_agent.items() if own and name in {"", *own}}


def _by_agent(flag: str, given: list[str] | None) -> dict[str, str]:
    from battgym.benchmark.entrants import split_name

    found = {"" if name == value else name: value for name, value in map(split_name, given or ())}
    if len(found) < len(given or ()):
        raise InputError(f"{flag} is given twice for one agent: write {flag} NAME=... for each")
    return found
