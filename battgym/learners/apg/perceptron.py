"""apg without a memory: a perceptron, trained by Adam (Kingma and Ba 2015)."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from battgym.agents.agent import Idle
from battgym.agents.policy import Policy, described
from battgym.agents.seeds import first_training_episode
from battgym.baselines.task_baselines import margin_of
from battgym.control.gated import squash, squash_slope
from battgym.envs.finite_differences import Differentiator, Layers, Tape
from battgym.files import read_arrays, write_arrays
from battgym.learners.learner import Learner
from battgym.models.jit import kernel

_STATE = ("weights", "mean", "square", "updates", "steps")


class Gradients(Learner):
    checkpoint_files = ("checkpoint.npz",)

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        task, limit = self.task, self.keywords.get("max_episode_steps")
        penalty = self.settings["margin_weight"] * task.config.penalty
        self.sizes = [len(task.observations), *self.settings["net_arch"], len(task.actions)]
        self.differentiator = Differentiator(task, margin_of(task), penalty, limit)
        self.start()
        self._gradients(range(2))  # compiles before the clock starts

    def start(self) -> None:
        rng = np.random.default_rng(self.seed)
        self.weights = np.zeros(sum((n + 1) * m for n, m in pairwise(self.sizes)), np.float32)
        *hidden, (_, last_bias) = layers_of(self.weights, self.sizes)
        for weight, _ in hidden:
            weight[:] = rng.normal(0, len(weight) ** -0.5, weight.shape)
        last_bias[:] = Idle(self.task).action / 2
        self.mean, self.square, self.updates = *np.zeros((2, self.weights.size)), 0

    def load(self, folder: Path) -> None:
        arrays, _ = read_arrays(folder / self.checkpoint_files[0], "apg-checkpoint", 1)
        vars(self).update({name: arrays[name] if arrays[name].ndim else int(arrays[name]) for name in _STATE})

    def save(self, folder: Path, is_best: bool) -> None:
        write_arrays(
            folder / self.checkpoint_files[0], "apg-checkpoint", 1, {name: getattr(self, name) for name in _STATE}
        )

    def learn(self, progress: Callable[[], float]) -> None:
        count = self.settings["episodes"]
        with threadpool_limits(1, "blas"):
            while (done := progress()) < 1:
                first = first_training_episode(self.seed) + count * self.updates
                each, steps = self._gradients(range(first, first + count))
                # A few episodes have exploding gradients, and would drown the rest.
                norms = np.linalg.norm(each, axis=1, keepdims=True) + 1e-30
                self._descend((each * np.fmin(1, self.settings["clip"] * np.median(norms) / norms)).mean(axis=0), done)
                self.steps += steps

    def _gradients(self, seeds: range) -> tuple[np.ndarray, int]:
        """Of the logarithm of each episode's loss, as the score weighs them; and the steps that the engine made."""
        layers = layers_of(self.weights, self.sizes)
        tape = self.differentiator.play(layers, seeds)
        gradients = episode_gradients(layers, tape) / (np.abs(tape.losses.sum(axis=0))[:, None] + 1e-12)
        return gradients, tape.losses.size * (1 + self.differentiator.nudged_copies)

    def _descend(self, gradient: np.ndarray, done: float) -> None:
        self.updates += 1
        self.mean += (gradient - self.mean) * 0.1
        self.square += (gradient**2 - self.square) * 0.01
        direction = self.mean / (1 - 0.9**self.updates) / (np.sqrt(self.square / (1 - 0.99**self.updates)) + 1e-12)
        self.weights -= self.settings["learning_rate"] * (1 - 0.98 * done) * min(self.updates / 10, 1) * direction

    def policy(self) -> Policy:
        layers = layers_of(self.weights.copy(), self.sizes)
        return Policy(layers, ["Squash"] * len(layers), described(self.task))


def layers_of(weights: np.ndarray, sizes: list[int]) -> Layers:
    """Views of a flat array."""
    blocks = np.split(weights, np.cumsum([(n + 1) * m for n, m in pairwise(sizes)])[:-1])
    return [(block[:-m].reshape(n, m), block[-m:]) for block, (n, m) in zip(blocks, pairwise(sizes), strict=True)]


def episode_gradients(layers: Layers, tape: Tape) -> np.ndarray:
    """For each episode, the gradient of its loss by the flat weights."""
    steps, episodes, n_observed = tape.observed.shape
    signals, gains = [tape.observed.swapaxes(0, 1).reshape(-1, n_observed)], []
    for weight, bias in layers:
        signals.append(squash(signals[-1] @ weight + bias))
        gains.append(squash_slope(signals[-1]))
    # Each action's slopes by the sums of every layer, and by the observation.
    n_actions = signals[-1].shape[1]
    by_sums: list[np.ndarray] = []
    by_signal = np.eye(n_actions, dtype=np.float32)[:, None]
    for (weight, _), gain in zip(reversed(layers), reversed(gains), strict=True):
        by_sums.insert(0, by_signal * gain)
        by_signal = by_sums[0] @ weight.T
    by_action = _adjoints(tape.slopes, by_signal.reshape(n_actions, episodes, steps, n_observed))
    parts = []
    for signal, by_sum in zip(signals, by_sums, strict=False):
        weighted = (by_sum.reshape(n_actions, episodes, steps, -1) * by_action[..., None]).sum(axis=0)
        products = signal.reshape(episodes, steps, -1).swapaxes(1, 2) @ weighted
        parts += [products.reshape(episodes, -1), weighted.sum(axis=1)]
    return np.hstack(parts).astype(np.float64)


@kernel
def _adjoints(slopes: np.ndarray, feedback: np.ndarray) -> np.ndarray:
    """The slope of an episode's whole loss by each of its actions, with the policy answering all later changes."""
    n_actions, episodes, steps, n_observed = feedback.shape
    n = slopes.shape[2] - n_actions
    by_action, by_input = np.zeros((n_actions, episodes, steps), np.float32), np.zeros(n + n_actions)
    for i in range(episodes):
        by_result = np.zeros(1 + n + n_observed)
        by_result[0] = 1.0
        for step in range(steps - 1, -1, -1):
            for k in range(n + n_actions):
                total = 0.0
                for j in range(len(by_result)):
                    total += slopes[step, i, k, j] * by_result[j]
                by_input[k] = min(max(total, -1e9), 1e9)  # an unstable loop would overflow
            for k in range(n + n_observed):
                by_result[1 + k] = by_input[k] if k < n else 0.0
            for k in range(n_actions):
                by_action[k, i, step] = by_input[n + k]
                for j in range(n_observed):
                    by_result[1 + n + j] += by_input[n + k] * feedback[k, i, step, j]
    return by_action
