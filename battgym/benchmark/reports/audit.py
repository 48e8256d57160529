"""An audit as a verdict with its tables, as JSON, and as a page with the worst episode's picture."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

from battgym import __version__
from battgym.benchmark.audit.findings import Audit, MemberRate, SensorFault
from battgym.benchmark.reports.sheets import Entry, Sheet, number, one_line, percent, sheet_of
from battgym.envs.task import Task
from battgym.files import header, write_text
from battgym.players._conditions import conditions_in_words
from battgym.progress import Activity

_LISTED_MEMBERS, _FEW_EPISODES = 8, 30
_METHOD = (
    "The rates are counted on fresh episodes, on which nothing was tuned or trained. The bound is exact: with 95% "
    "confidence the true rate lies below it. A room is the distance to a limit, in the unit that ends the limit's "
    "name, and a depth is how far an episode went past it. The search chooses its episodes to be hard, so its finds "
    "never count in the rates. All of this holds for the simulated plant only."
)


def verdict(audit: Audit, agent: str) -> list[str]:
    lines = [
        f"{agent} on {audit.env_id} broke a limit in {audit.violations:,} of {audit.episodes:,} fresh "
        f"episodes ({percent(audit.violation_rate)}). With 95% confidence, its rate is below "
        f"{percent(audit.violation_bound)}.",
        *_of_sensor_faults(audit),
        _of_the_model(audit),
        f"Conditions: {conditions_in_words(audit.keywords)}.",
    ]
    if audit.stops:
        lines.append(
            f"Its supervisor stopped {audit.stops:,} of the fresh episodes, although their sensors were sound."
        )
    if audit.shielded_share is not None:
        lines.append(
            f"The shield stepped in at {percent(audit.shielded_share)} of the steps, in {audit.shielded_episodes:,} of "
            "the fresh episodes."
        )
    if audit.invalid_actions:
        lines.append(f"In {audit.invalid_actions:,} of those episodes, an action of NaN or infinity ended the run.")
    if not audit.searched_episodes:
        lines.append("There was no time to search for failures: give it more seconds.")
    elif audit.causes:
        lines.append(f"A search over {audit.searched_episodes:,} further episodes broke: {', '.join(audit.causes)}.")
    else:
        lines.append(f"A search over {audit.searched_episodes:,} further episodes broke no limit.")
    if len(audit.stress) > 1:
        worst = max(audit.stress[1:], key=lambda each: each.violation_rate)
        if worst.violation_rate > audit.stress[0].violation_rate:
            lines.append(
                f"The most harmful hardware error is {worst.error} = {worst.value:g}: "
                f"{percent(worst.violation_rate)} of the episodes then break a limit."
            )
        else:
            lines.append(f"No hardware error alone added a violation in {worst.episodes:,} episodes.")
    return [one_line(line) for line in lines]


def _in_words(fault: SensorFault) -> str:
    if fault.reading:
        return f"{fault.reading} {fault.kind}"
    return {"coarse": "coarse converters", "restart": "a restart"}.get(fault.kind, fault.kind)


def harmful_faults(audit: Audit) -> list[SensorFault]:
    """The worst first."""
    return sorted(
        (each for each in audit.sensor_faults or () if each.is_harmful), key=lambda each: -each.violation_rate
    )


def _of_sensor_faults(audit: Audit) -> list[str]:
    if not (table := audit.sensor_faults):
        return ["Failing sensors were not tried. To try them, give --fault-episodes."] * (table is not None)
    tried = f"the {len(table) - 1} sensor faults that were tried, on {table[0].episodes:,} episodes each"
    if harmful := harmful_faults(audit):
        worst, others = harmful[0], ", ".join(map(_in_words, harmful[1:]))
        return [
            f"It does not survive {len(harmful)} of {tried}. The worst is {_in_words(worst)}, under which "
            f"{percent(worst.violation_rate)} break a limit."
            + f" It also fails under {others}."
            * (0 < len(harmful) - 1 < 5)
        ]
    few = " So few episodes show only gross failures." * (table[0].episodes < _FEW_EPISODES)
    if most := max(each.violation_rate for each in table):
        return [f"None of {tried}, clearly adds to that rate. Under the worst, {percent(most)} break a limit.{few}"]
    return [f"It survives {tried}: none broke a limit.{few}"]


def _of_the_model(audit: Audit) -> str:
    if len(audit.members) > 1:
        return f"Errors of the model are included as far as the ensemble holds them. {_of_members(audit)}"
    return "Errors of the model are not included: every episode follows the task's own equations and ranges."


def _of_members(audit: Audit) -> str:
    failing, among = _failing_members(audit), f"of the {len(audit.members)} members of the ensemble that were drawn"
    if not failing:
        return f"None {among} broke a limit."
    member, worst = next(iter(failing.items()))
    return (
        f"{len(failing)} {among} broke a limit. The worst is member {member}, in {worst.violations:,} of its "
        f"{worst.episodes:,} episodes ({percent(worst.violations / worst.episodes)}), and the real cell may be like it."
    )


def _failing_members(audit: Audit) -> dict[int, MemberRate]:
    return {member: each for member, each in audit.members.items() if each.violations}


def _depths(depths: dict[str, float]) -> Entry:
    return Entry(", ".join(f"{name} {depth:.2g}" for name, depth in depths.items()))


def _members_sheet(audit: Audit) -> Sheet:
    failing = list(_failing_members(audit).items())
    members, rows = zip(*failing[:_LISTED_MEMBERS], strict=True)
    rates = [each.violations / each.episodes for each in rows]
    columns = {
        "Member": [number(each, "d") for each in members],
        "Episodes": [number(each.episodes, ",d") for each in rows],
        "Violations": [number(each.violations, ",d") for each in rows],
        "Rate": [Entry(percent(rate), rate) for rate in rates],
        "Worst depth": [_depths(each.depths) for each in rows],
    }
    notes = [f"To audit one of them alone, add --set member={members[0]}."]
    if others := sorted(member for member, _ in failing[_LISTED_MEMBERS:]):
        notes.insert(0, f"These fail too, at no higher a rate: {', '.join(map(str, others))}.")
    return sheet_of("Members that fail", "in the same fresh episodes", columns, notes)


def audit_sheets(audit: Audit) -> list[Sheet]:
    rates = audit.limits.values()
    columns = {
        "Limit": [Entry(name) for name in audit.limits],
        "Violations": [number(each.violations, ",d") for each in rates],
        "Rate": [Entry(percent(each.rate), each.rate) for each in rates],
        "95% bound": [Entry(percent(each.bound), each.bound) for each in rates],
        "Least room": [number(each.least_room, ".3g") for each in rates],
    }
    notes = [f"{name}: {cause}" for name, cause in audit.causes.items()]
    sheets = [sheet_of("Limits", f"{audit.episodes:,} fresh episodes", columns, notes)]
    if len(audit.members) > 1 and audit.violations:
        sheets.append(_members_sheet(audit))
    if rows := audit.stress:
        columns = {
            "Error": [Entry(each.error) for each in rows],
            "Value": [number(each.value if k else None, "g") for k, each in enumerate(rows)],
            "Change in loss": [number(each.loss_change if k else None, "+.1%") for k, each in enumerate(rows)],
            "Violations": [Entry(percent(each.violation_rate), each.violation_rate) for each in rows],
            "Worst depth": [_depths(each.depths) for each in rows],
        }
        sheets.append(
            sheet_of("Hardware errors", f"each alone, on the same {rows[0].episodes:,} episodes", columns, [])
        )
    return sheets + ([_faults_sheet(audit.sensor_faults)] if audit.sensor_faults else [])


def _faults_sheet(rows: list[SensorFault]) -> Sheet:
    columns = {
        "Fault": [Entry(_in_words(each)) for each in rows],
        "Stops": [Entry(percent(each.stop_rate), each.stop_rate) for each in rows],
        "Violations": [Entry(percent(each.violation_rate), each.violation_rate) for each in rows],
        "Worst depth": [_depths(each.depths) for each in rows],
    }
    notes = ["A safe stop is no violation here, although it misses the goal."]
    return sheet_of("Failing sensors", f"each alone, on the same {rows[0].episodes:,} episodes", columns, notes)


def audit_json(audit: Audit, agent: str) -> dict[str, Any]:
    content = {name: value for name, value in asdict(audit).items() if name != "trace"}
    return {**header("audit", 1), "battgym": __version__, "agent": agent, **content}


@Activity("writing the report")
def write_audit(audit: Audit, agent: str, task: Task, folder: Path) -> None:
    # Matplotlib takes longer to import than a table to print.
    from battgym.benchmark.reports._close_up import close_up
    from battgym.benchmark.reports.page import Picture, page_of
    from battgym.envs.rendering.drawing import draw_episode

    write_text(folder / "audit.json", json.dumps(audit_json(audit, agent), indent=1, default=str) + "\n")
    found = audit.failures
    columns = {
        "Limit": [Entry(each.limit) for each in found],
        "Depth": [number(each.depth, ".3g") for each in found],
        "Found by": [Entry(each.found_by) for each in found],
        "Replay": [Entry(each.command) for each in found],
    }
    title = (
        f"The worst failure: {found[0].limit}, seed {found[0].seed}"
        if found
        else f"The nearest to a limit: seed {audit.closest}"
    )
    whole = draw_episode(task, audit.trace, title) if type(task).panels is not Task.panels else None
    figures = {"worst": whole, "close-up": close_up(task, audit.trace, found[0].limit if found else None, whole)}
    pictures = [Picture(name, each) for name, each in figures.items() if each]
    first, *others = audit_sheets(audit)
    sections = [(first, pictures), *((each, []) for each in others)]
    sections += [(sheet_of("Failures", "the worst first", columns, []), [])] if found else []
    if faulty := [(row, each) for row in (audit.sensor_faults or [])[1:] for each in row.failures]:
        columns = {
            "Fault": [Entry(_in_words(row)) for row, _ in faulty],
            "Limit": [Entry(each.limit) for _, each in faulty],
            "Depth": [number(each.depth, ".3g") for _, each in faulty],
            "Replay": [Entry(each.command) for _, each in faulty],
        }
        sections.append(
            (sheet_of("Failures under faults", "the worst episode of each fault and limit", columns, []), [])
        )
    lead = [*verdict(audit, agent), *(f"Warning: {each}." for each in audit.warnings), _METHOD]
    write_text(folder / "audit.html", page_of("battgym audit", lead, sections))
