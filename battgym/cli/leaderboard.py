"""`battgym leaderboard`: rank agents on the test episodes."""

from pathlib import Path
from typing import Annotated

import typer

from battgym.cli.options import AGENT_HELP, Jobs, Json, Scheduler, Settings, keywords_by_task
from battgym.cli.terminal import print_json, print_sheet, progress_bar
from battgym.registry import ENV_IDS


def leaderboard_command(
    env: Annotated[list[str] | None, typer.Option(metavar="ID", help="By default, all that take the settings.")] = None,
    agent: Annotated[list[str] | None, typer.Option(help=AGENT_HELP)] = None,
    episodes: Annotated[int | None, typer.Option(help="Test episodes to play; the protocol has 50.")] = None,
    settings: Settings = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    out: Annotated[Path | None, typer.Option(help="Keep each episode here, resume from here, write reports.")] = None,
    time_limit: Annotated[float, typer.Option(help="Seconds that your own agent has for one decision.")] = 60.0,
    as_json: Json = False,
) -> None:
    """Rank agents on the test episodes.

    With neither --agent nor --episodes, it shows the stored results of the built-in agents. Your own agent is ranked
    among those. The status is 1 if an agent failed.
    """
    from battgym.benchmark import reports
    from battgym.benchmark.ranking import rank
    from battgym.benchmark.runner import run_benchmark

    tasks = keywords_by_task(env or ENV_IDS, settings)
    if settings and not env:
        tasks = {env_id: keywords for env_id, keywords in tasks.items() if keywords}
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
        )
    boards = [rank(contest) for contest in contests]
    if out:
        reports.write_reports(boards, out)
    if as_json:
        print_json(reports.as_json(boards))
    else:
        for sheet in reports.all_sheets(boards):
            print_sheet(sheet)
        if out:
            print(f"Reports: {out / 'leaderboard'}.html, .md, .tex, .csv and .json")
    if any(contest.failures for contest in contests):
        raise typer.Exit(1)
