"""The stress table: each hardware error alone, at both ends of its tolerance."""

from collections.abc import Sequence

import numpy as np

from battgym.agents.batches import EpisodeTotals
from battgym.agents.seeds import STRESS_SEEDS
from battgym.benchmark.audit.findings import Stress, worst_depths
from battgym.benchmark.audit.subject import Subject

Case = tuple[str, float]
_NO_ERROR: Case = ("none", 0.0)


def stress_cases(subject: Subject) -> list[Case]:
    """The tolerances are those of the environment's `hardware`, or of 1 where it has none."""
    errors = subject.task.hardware_errors(subject.task.hardware_level or 1.0)
    cases = [(each.name, end) for each in errors for end in each.default if end != each.nominal]
    return [_NO_ERROR, *cases] if cases else []


def play_case(subject: Subject, case: Case, episodes: int) -> EpisodeTotals:
    options = {each.name: case[1] if each.name == case[0] else each.nominal for each in subject.task.hardware_errors()}
    return subject.play(STRESS_SEEDS[:episodes], [options] * episodes)


def stress_table(subject: Subject, cases: Sequence[Case], played: Sequence[EpisodeTotals]) -> list[Stress]:
    losses = [-each.returns - subject.task.config.penalty * each.cost for each in played]
    means = [float(each[np.isfinite(each)].sum() / max(np.isfinite(each).sum(), 1)) for each in losses]
    rows = []
    for case, each, loss in zip(cases, played, means, strict=True):
        depths = worst_depths(subject.limits, each.rooms)
        change = (loss - means[0]) / (abs(means[0]) or 1.0)
        rows.append(Stress(*case, len(each.cost), change, float(each.violated.mean()), depths))
    return rows
