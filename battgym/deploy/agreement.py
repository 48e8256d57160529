"""How far an exported controller is from the Python that it was made of, in closed loop."""

from typing import Any, NamedTuple

import numpy as np

from battgym.agents._rig import Rig, RiggedBatch
from battgym.agents.batches import ActingInBatches, play_batch
from battgym.agents.seeds import VALIDATION_SEEDS
from battgym.envs.task import Task

MOST_GAP = 0.001


class Agreement(NamedTuple):
    """An export and its Python each play the same validation episodes.

    Attributes:
        episodes: How many.
        score_gap: The mean of the Python's return over the export's, less 1. Their scores differ by about this share.
        action_gap: The largest difference of an action on the same observations, as a share of the action's range.
        usual_gap: The same, of 99% of the steps. A shield's search may now and then end elsewhere on a last bit.
        violations: The episodes in which the export broke a limit, and those in which the Python did.
    """

    episodes: int
    score_gap: float
    action_gap: float
    usual_gap: float
    violations: tuple[int, int]

    def __str__(self) -> str:
        return (
            f"in {self.episodes} episodes, its score is within {100 * abs(self.score_gap):.2g}% of the Python's, "
            f"and it broke a limit in {self.violations[0]} (the Python in {self.violations[1]}). Its actions differ by "
            f"at most {self.usual_gap:.1e} of their range in 99% of the steps, and {self.action_gap:.1e} in the worst"
        )


class _Shadowed:
    """The first drives, and the second is asked too."""

    def __init__(self, *pair: Any) -> None:
        self.pair = pair
        self.gaps: list[np.ndarray] = []

    def reset(self) -> None:
        for each in self.pair:
            each.reset()

    def keep(self, running: np.ndarray) -> None:
        for each in self.pair:
            each.keep(running)

    def act_on_all(self, observations: np.ndarray) -> np.ndarray:
        taken, other = (each.act_on_all(observations) for each in self.pair)
        # A network that reads its last action must read the true one, or the least difference would feed on itself.
        if isinstance(second := self.pair[1], RiggedBatch):
            second.rig.tell(taken, second.agent)
        else:
            Rig().tell(taken, second)
        self.gaps.append(np.abs(taken - other).max(axis=1) / 2)
        return taken


def agreement(task: Task, exported: ActingInBatches, in_python: ActingInBatches) -> Agreement:
    shadowed = _Shadowed(exported, in_python)
    ours, theirs = (play_batch(task, each, VALIDATION_SEEDS) for each in (shadowed, in_python))
    gaps = (ours.returns - theirs.returns) / np.maximum(np.abs(ours.returns), 1e-300)
    violations = int(ours.violated.sum()), int(theirs.violated.sum())
    most, usual = np.quantile(np.concatenate(shadowed.gaps), [1, 0.99]).tolist()
    return Agreement(len(gaps), float(gaps.mean()), most, usual, violations)
