"""From results per episode to ranked rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from battgym.benchmark import statistics, transfer
from battgym.benchmark.audit.stored import stored_counts
from battgym.benchmark.entrants import about, training_steps
from battgym.benchmark.evaluation import BEATEN, NO_SCORE, most_score, safe, score_of, unsafe_oracle
from battgym.benchmark.runner import Contest
from battgym.benchmark.store import Outcome
from battgym.registry import place_of

ENGINEERED = ("classical", "surrogate")  # the kinds of agent that a control engineer would build
FEWEST_EPISODES = 5  # a bootstrap over fewer says nothing


@dataclass
class Row:
    """`value` is the score or, on a task without an oracle, its first figure. A failed agent has only `failure`."""

    agent: str
    kind: str
    rank: int | None = None
    value: float | None = None
    interval: statistics.Interval | None = None
    safe_score: float | None = None
    safe_interval: statistics.Interval | None = None
    summed_score: float | None = None  # the oracle's total loss over the agent's, so large losses weigh more
    tied_with: list[str] = field(default_factory=list)  # by what the rows are ranked by
    violation_rate: float | None = None
    decision_s: float | None = None
    failed_solves: int = 0
    figures: dict[str, float] = field(default_factory=dict)
    returns: list[list[float]] = field(default_factory=list)  # by training run and episode
    violated: list[list[bool]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    failure: str | None = None
    about: str = ""
    training_steps: int | None = None  # in one run
    audited_rate: float | None = None  # of violations, on this many fresh episodes:
    audited_episodes: int | None = None
    run_values: list[float] = field(default_factory=list)  # what the rows are ranked by, for each training run

    @property
    def ranked_value(self) -> float | None:
        return self.value if self.safe_score is None else self.safe_score

    @property
    def ranked_interval(self) -> statistics.Interval | None:
        return self.safe_interval or self.interval


@dataclass
class Board:
    contest: Contest
    metric: str  # "score", "return" or the name of a figure
    rows: list[Row]
    values: dict[str, np.ndarray]  # each agent's, by training run and episode
    notes: list[str]
    safe_values: dict[str, np.ndarray]  # empty where there are no scores
    is_second: bool = False  # whether it ranks a task again, with hardware errors

    @property
    def warnings(self) -> dict[str, str]:
        """Each message once, with the names of the agents that it concerns."""
        messages = dict.fromkeys(message for row in self.rows for message in row.warnings)
        return {each: ", ".join(row.agent for row in self.rows if each in row.warnings) for each in messages}

    @property
    def ranked_by(self) -> str:
        return "safe_score" if self.metric == "score" else self.metric


def open_first(boards: Sequence[Board]) -> list[Board]:
    """Each open task is followed by its ranking with hardware errors, and the other tasks keep their order."""
    return sorted(boards, key=lambda board: (place_of(board.contest.task.env_id), board.is_second))


def rank(contest: Contest) -> Board:
    kinds = {entrant.name: entrant.kind for entrant in contest.entrants if entrant.name in contest.shown}
    played = {name: contest.runs(name) for name in kinds if name not in contest.failures}
    best = _matrix(contest.runs("oracle"), lambda each: each.total_reward)
    metric, values, notes = _measure(contest, played, best)
    rows = [_row(contest, name, kinds[name], runs, values[name]) for name, runs in played.items()]
    safe_values = {row.agent: safe(values[row.agent], row.violated) for row in rows if metric == "score"}
    for row in rows if safe_values else ():
        row.safe_score = float(safe_values[row.agent].mean())
        row.summed_score = float(np.mean(best.sum() / np.sum(row.returns, axis=1)))
    for row in rows:
        row.run_values = (safe_values or values)[row.agent].mean(axis=1).tolist()
    sign = -1 if metric in ("score", "return") else 1
    rows.sort(key=lambda row: (-(row.safe_score or 0), sign * (row.value or 0)))
    for place, row in enumerate((row for row in rows if row.kind != "oracle"), start=1):
        row.rank = place
    if len(contest.seeds) >= FEWEST_EPISODES:
        streams = {name: k for k, name in enumerate(sorted(played))}

        def resampled_from(found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
            means = {name: statistics.resampled_means(each, streams[name]) for name, each in found.items()}
            return {name: statistics.attainable(means[name], values[name]) for name in means} if safe_values else means

        plain, resampled = resampled_from(values), resampled_from(safe_values or values)
        for row in rows:
            row.interval = statistics.interval(plain[row.agent])
            row.safe_interval = statistics.interval(resampled[row.agent]) if safe_values else None
        for first, second in combinations(rows, 2):
            if not statistics.told_apart(resampled[first.agent], resampled[second.agent]):
                first.tied_with.append(second.agent)
                second.tied_with.append(first.agent)
    else:
        notes.append(f"Intervals need at least {FEWEST_EPISODES} episodes.")
    if caveat := contest.task.score_caveat:
        notes.append(f"Warning: {caveat}.")
    if broken := sum(each.violated for run in contest.runs("oracle") for each in run):
        notes.append(f"Warning: {unsafe_oracle(broken, len(contest.seeds))}.")
    _add_audits(contest, rows)
    notes += _add_transfers(contest, rows, safe_values)
    notes += [f"{name} is left out: {cause}" for name, cause in contest.left_out.items()]
    if contest.reused:
        notes.append(f"Reused {contest.reused} stored episode{'s' * (contest.reused > 1)} of an earlier run.")
    if contest.from_package:
        notes.append("Built-in agents show stored results unless named; their times are from another machine.")
    rows += [Row(name, kinds.get(name, "yardstick"), failure=cause) for name, cause in contest.failures.items()]
    return Board(contest, metric, rows, values, notes, safe_values)


def _add_audits(contest: Contest, rows: Sequence[Row]) -> None:
    counts = stored_counts().get(contest.digest, {}) | contest.audits
    for row in rows:
        count, runs = counts.get(row.agent), [each for each in contest.entrants if each.name == row.agent]
        if count and transfer.is_of(count, runs):
            row.audited_rate, row.audited_episodes = count["violations"] / count["episodes"], count["episodes"]


def _add_transfers(contest: Contest, rows: Sequence[Row], safe_values: dict[str, np.ndarray]) -> list[str]:
    """Give the rows their stored figures from the task's finer plant, beside those of the same episodes here."""
    records, notes = transfer.stored_transfers(contest.task), []
    for row in rows if safe_values else ():
        record, runs = records.get(row.agent, {}), contest.runs(row.agent)
        if not transfer.is_of(record or None, [each for each in contest.entrants if each.name == row.agent]):
            continue
        if failure := record.get("failure"):
            notes.append(f"On the DFN, {row.agent} failed at {failure}.")
        else:
            dealt = [(k % len(runs), k) for k in range(min(len(contest.seeds), len(transfer.SEEDS)))]
            row.figures |= transfer.transfer_figures(record, len(dealt)) | {
                "fast_safe_score": float(np.mean([safe_values[row.agent][each] for each in dealt])),
                "fast_lowest_anode_mv": min(runs[run][k].figures["least_anode_mv"] for run, k in dealt),
            }
    return notes


def _matrix(runs: Sequence[Sequence[Outcome]], read: Callable[[Outcome], Any]) -> np.ndarray:
    return np.array([[read(outcome) for outcome in run] for run in runs], dtype=float)


def _measure(
    contest: Contest, played: dict[str, list[list[Outcome]]], best: np.ndarray
) -> tuple[str, dict[str, np.ndarray], list[str]]:
    if not contest.task.scored and played:
        metric = next(iter(next(iter(played.values()))[0][0].figures))
        return metric, {name: _matrix(runs, lambda each: each.figures[metric]) for name, runs in played.items()}, []
    returns = {name: _matrix(runs, lambda each: each.total_reward) for name, runs in played.items()}
    if not best.size:
        return "return", returns, ["Ranked by return: there is no result of an oracle."]
    scores = {name: score_of(best, each) for name, each in returns.items()}
    if any(np.isnan(each).any() for each in scores.values()):
        return "return", returns, [f"Ranked by return: {NO_SCORE}."]
    beaten = [name for name, each in scores.items() if each.max() > most_score(contest.task)]
    return "score", scores, [f"{name} {BEATEN}." for name in beaten]


def _row(contest: Contest, name: str, kind: str, runs: list[list[Outcome]], values: np.ndarray) -> Row:
    outcomes = [outcome for run in runs for outcome in run]
    figures = {figure: float(np.mean([each.figures[figure] for each in outcomes])) for figure in outcomes[0].figures}
    if kind != "trivial" and (yardstick := contest.runs(contest.task.yardstick)):
        first = next(iter(figures))
        theirs = _matrix(yardstick, lambda each: each.figures[first]).mean()
        figures["saving_percent"] = float(100 * (theirs - figures[first]) / abs(theirs))
    steps = training_steps([each for each in contest.entrants if each.name == name])
    return Row(
        agent=name,
        kind=kind,
        value=float(values.mean()),
        violation_rate=float(np.mean([each.violated for each in outcomes])),
        decision_s=float(np.mean([each.decision_s for each in outcomes])),
        failed_solves=sum(each.failed_solves for each in outcomes),
        figures=figures,
        returns=_matrix(runs, lambda each: each.total_reward).tolist(),
        violated=[[each.violated for each in run] for run in runs],
        warnings=list(dict.fromkeys(message for each in outcomes for message in each.warnings))
        + [contest.warnings[name] for _ in contest.warnings.keys() & {name}],
        about=about(name, kind, contest.task, steps),
        training_steps=steps,
    )
