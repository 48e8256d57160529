"""A start for apg where its own first policy feels no slope: it learns to act as another agent would in its place."""

from collections.abc import Sequence

import numpy as np

from battgym.agents._gated_policy import GatedPolicy
from battgym.agents.batches import batch_steps
from battgym.control.gated import backpropagate, squash_slope, weight_gradients
from battgym.envs.batch import started
from battgym.envs.task import Task
from battgym.players._player import batch_agent


class Teacher:
    """The pupil plays, so that it learns to recover from its own mistakes (DAgger; Ross, Gordon and Bagnell 2011)."""

    def __init__(self, task: Task, name: str, step_limit: int | None) -> None:
        self.task, self.agent, self.step_limit = task, batch_agent("teacher", name, task), step_limit

    def gradient(self, pupil: GatedPolicy, seeds: Sequence[int]) -> tuple[list[np.ndarray], int]:
        """Of the squared difference of their actions; and the steps that were played."""
        steps, by_outputs = [], []
        pupil.reset()
        self.agent.reset()

        def act(observed: np.ndarray) -> np.ndarray:
            actions = pupil.act(observed)
            by_outputs.append((actions - self.agent.act_on_all(observed)) * squash_slope(actions))
            return actions

        for step in batch_steps(*started(self.task, seeds, self.step_limit), act):
            steps.append((pupil.signals.copy(), pupil.gains.copy(), by_outputs.pop().T * step.is_running))
        signals, gains, by_sums = pupil.shape.new_tape(len(steps), len(seeds))
        signals[:], gains[:], by_sums[:, -pupil.shape.outputs :] = zip(*steps, strict=True)
        backpropagate(pupil.weights, np.ones((len(steps), len(seeds)), np.float32), gains, by_sums)
        return weight_gradients(pupil.weights, signals, by_sums), len(steps) * len(seeds)
