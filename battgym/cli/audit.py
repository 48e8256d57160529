"""`battgym audit`: how often an agent breaks a limit, where, and under which hardware errors."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from battgym.cli.options import (
    AGENT_HELP,
    NORMALIZE_HELP,
    WRAP_HELP,
    EnvId,
    Jobs,
    Json,
    Scheduler,
    Settings,
    ShieldFlag,
    Supervise,
    blamed_on,
    keywords_by_task,
    statistics_from,
)
from battgym.cli.terminal import print_json, print_paragraph, print_sheet
from battgym.errors import number_in
from battgym.registry import make_for_scoring


def audit_command(
    env_id: EnvId,
    agent: Annotated[str, typer.Option(help=AGENT_HELP)],
    seconds: Annotated[float | None, typer.Option(help="About how long to take; 60 by default.")] = None,
    episodes: Annotated[
        int | None, typer.Option(help="Fresh episodes, in place of --seconds. The result then repeats.")
    ] = None,
    settings: Settings = None,
    max_rate: Annotated[
        float | None, typer.Option(help="Exit with status 1 above this violation rate, as in 0.01.")
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    out: Annotated[Path | None, typer.Option(help="Write audit.html and audit.json here.")] = None,
    wrap: Annotated[str | None, typer.Option(help=WRAP_HELP)] = None,
    normalize: Annotated[str | None, typer.Option(help=NORMALIZE_HELP)] = None,
    as_json: Json = False,
    shield: ShieldFlag = None,
    supervise: Supervise = False,
    fault_episodes: Annotated[
        int | None, typer.Option(help="Episodes for each failing sensor, or 0 to leave them out.")
    ] = None,
) -> None:
    """Count an agent's violations, search for its failures, and try it on faulty hardware."""
    from battgym.benchmark.audit import audit
    from battgym.benchmark.reports.audit import audit_json, audit_sheets, harmful_faults, verdict, write_audit
    from battgym.data.notices import suppress_data_warnings
    from battgym.players import AgentSpec
    from battgym.players._supervised import with_supervisor

    ((checked, keywords),) = keywords_by_task([env_id], settings).items()
    most_rate = 1.0 if max_rate is None else number_in("--max-rate", max_rate, 0, 1)
    if out:
        out.mkdir(parents=True, exist_ok=True)  # so that a wrong path is found before the minute is spent
    how: dict[str, Any] = {"seconds": seconds, "episodes": episodes, "jobs": jobs, "scheduler": scheduler}
    with redirect_stdout(sys.stderr), blamed_on(agent, wrap):
        spec = AgentSpec.of(agent, checked, wrap=wrap, normalize=statistics_from(normalize), shield=shield)
        spec = with_supervisor(spec, checked, keywords) if supervise else spec
        found = audit(spec, env_id, fault_episodes=fault_episodes, **how, **keywords)
    agent += " behind the shield" * bool(shield) + ", supervised," * supervise
    if out:
        with suppress_data_warnings():
            write_audit(found, agent, make_for_scoring(checked, **keywords).unwrapped.task, out)
    if as_json:
        print_json(audit_json(found, agent))
    else:
        for line in verdict(found, agent):
            print_paragraph(line)
        print()
        for sheet in audit_sheets(found):
            print_sheet(sheet)
        if found.failures:
            print(f"Replay the worst failure with:\n{found.failures[0].command}")
        for fault in [each for each in harmful_faults(found) if each.failures][:1]:
            print(f"Replay the worst under a fault with:\n{fault.failures[0].command}")
        if out:
            print(f"Reports: {out / 'audit'}.html and .json")
    if found.violation_rate > most_rate:
        raise typer.Exit(1)
