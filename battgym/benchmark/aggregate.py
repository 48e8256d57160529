"""Scores across tasks, with the open tasks apart from the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from battgym.benchmark import statistics
from battgym.benchmark.entrants import OWN
from battgym.benchmark.ranking import ENGINEERED, FEWEST_EPISODES, Board
from battgym.benchmark.statistics import Interval
from battgym.registry import ENV_IDS, OPEN_IDS


@dataclass
class Overall:
    """`interval` and `safe_interval` are those of the interquartile means."""

    agent: str
    tasks: int
    interquartile_mean: float
    interval: Interval | None
    safe_interquartile_mean: float
    safe_interval: Interval | None
    mean: float
    safe_mean: float
    safe_mean_interval: Interval | None
    optimality_gap: float
    safe_optimality_gap: float
    safe_optimality_gap_interval: Interval | None
    safe_profile: list[tuple[float, float]]  # thresholds, and the share of runs above each; it holds until the next


class Summary(NamedTuple):
    key: str  # in the JSON
    title: str
    agents: list[Overall]  # none, unless the group has two scored tasks


def summaries(boards: Sequence[Board]) -> list[Summary]:
    scored = [board for board in boards if board.metric == "score" and not board.is_second]
    on_hardware = [board for board in boards if board.metric == "score" and board.is_second]
    unsolved = [board for board in scored if board.contest.task.env_id in OPEN_IDS]
    others = [board for board in scored if board.contest.task.env_id not in OPEN_IDS]
    ours = all(board.contest.task.env_id in ENV_IDS for board in others)
    return [
        Summary("across_open_tasks", "Across open tasks", overall(unsolved)),
        Summary("across_open_tasks_on_hardware", "Across open tasks with hardware errors", overall(on_hardware)),
        Summary("across_tasks", "Across paper tasks" if ours else "Across tasks", overall(others)),
    ]


def overall(boards: Sequence[Board]) -> list[Overall]:
    """Each learner that played all these tasks, and each task's best classical agent, with a learned model or not."""
    entries: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
    for board in boards:
        finished = [row for row in board.rows if row.failure is None]
        best = [("best classical", row.agent) for row in finished if row.kind in ENGINEERED][:1]
        for label, name in best + [(row.agent, row.agent) for row in finished if row.kind in ("rl", OWN)]:
            entries.setdefault(label, []).append((board.values[name], board.safe_values[name]))
    whole = {name: tasks for name, tasks in entries.items() if len(tasks) == len(boards) > 1}
    found = [_overall(name, *zip(*tasks, strict=True)) for name, tasks in whole.items()]
    return sorted(found, key=lambda each: -each.safe_mean)


def _overall(name: str, scores: Sequence[np.ndarray], safe_scores: Sequence[np.ndarray]) -> Overall:
    def measured(tasks: Sequence[np.ndarray], measure: statistics.Measure) -> tuple[float, Interval | None]:
        value, interval = statistics.across_tasks(tasks, measure)
        return value, interval if tasks[0].shape[1] >= FEWEST_EPISODES else None

    return Overall(
        name,
        len(scores),
        *measured(scores, statistics.interquartile_mean),
        *measured(safe_scores, statistics.interquartile_mean),
        measured(scores, statistics.mean)[0],
        *measured(safe_scores, statistics.mean),
        measured(scores, statistics.optimality_gap)[0],
        *measured(safe_scores, statistics.optimality_gap),
        statistics.profile(safe_scores),
    )
