"""apg with a memory: the gated network, trained by SOAP on the gradient through whole episodes."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from battgym.agents._gated_policy import GatedPolicy
from battgym.agents.agent import Idle
from battgym.agents.policy import described
from battgym.agents.seeds import first_training_episode
from battgym.baselines.task_baselines import margin_of
from battgym.control.gated import InputScaling, Shape, squash, squash_slope, step_back, step_on, weight_gradients
from battgym.envs.finite_differences import Differentiator
from battgym.errors import integer_in, number_in
from battgym.files import read_arrays, write_arrays
from battgym.learners.apg.imitation import Teacher
from battgym.learners.learner import Learner
from battgym.learners.soap import Soap
from battgym.models.jit import kernel, routine

_INPUT_SCALING = InputScaling(5.0, 1.0)
# Under the full penalty of the limits, a policy that cannot yet keep them learns only to stand still.
_FIRST_PENALTY, _FULL_PENALTY_AT = 0.1, 0.7
_MOST_IN_A_STEP, _MOST_IN_AN_EPISODE = 30, 3  # slopes by the action, in multiples of the usual size
_TAUGHT_UNTIL = 0.1  # the share of a run that a teacher takes
_KIND, _COUNTS = "recurrent-apg-checkpoint", ("steps", "episodes", "usual_size")


class RecurrentGradients(Learner):
    checkpoint_files = ("checkpoint.npz",)

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        task, settings, limit = self.task, self.settings, self.keywords.get("max_episode_steps")
        memory, width, self.count = (integer_in(n, settings[n], 1, 1024) for n in ("memory", "width", "episodes"))
        self.rate = number_in("soap_rate", settings["soap_rate"], 1e-9, 1)
        self.shape = Shape(len(task.observations), len(task.actions), memory, width, len(task.actions), True)
        self.differentiator = Differentiator(task, margin_of(task), 0.0, limit)
        self.teacher = Teacher(task, settings["teacher"], limit) if settings["teacher"] else None
        self.start()
        episode_gradient(self.differentiator, self.actor, range(2))  # compiles before the clock starts
        self.actor.warm_up()

    def start(self) -> None:
        weights, idle = self.shape.first_weights(np.random.default_rng(self.seed)), Idle(self.task).action
        weights[3][:] = 0
        weights[3][:, self.shape.features - 1] = idle / 2
        self.actor = GatedPolicy(self.shape, _INPUT_SCALING, weights, idle.tolist(), {})
        self.soap, self.episodes, self.usual_size = Soap(self.actor.weights), 0, 0.0

    def load(self, folder: Path) -> None:
        arrays, saved = read_arrays(folder / self.checkpoint_files[0], _KIND, 1)
        self.soap.restore(arrays)
        vars(self).update({name: saved[name] for name in _COUNTS})

    def save(self, folder: Path, is_best: bool) -> None:
        counts = {name: getattr(self, name) for name in _COUNTS}
        write_arrays(folder / self.checkpoint_files[0], _KIND, 1, self.soap.state(), **counts)

    def learn(self, progress: Callable[[], float]) -> None:
        with threadpool_limits(1, "blas"):
            while (done := progress()) < 1:
                first = first_training_episode(self.seed) + self.episodes
                self.episodes += self.count
                if self.teacher and done < _TAUGHT_UNTIL:
                    gradients, steps = self.teacher.gradient(self.actor, range(first, first + self.count))
                    self.soap.descend(gradients, self.rate * (1 - done / _TAUGHT_UNTIL))
                    self.steps += steps * (1 + self.differentiator.nudged_copies)  # it takes about as long
                else:
                    self._update(range(first, first + self.count), done)

    def _update(self, seeds: range, done: float) -> None:
        if self.teacher and not self.usual_size:  # the loss is another one from here on
            self.soap = Soap(self.actor.weights)
        penalty = self.task.config.penalty * _FIRST_PENALTY ** max(1 - done / _FULL_PENALTY_AT, 0)
        self.differentiator.cost_penalty = penalty
        self.differentiator.margin_penalty = penalty * self.settings["margin_weight"]
        most = _MOST_IN_A_STEP * self.usual_size or np.inf
        gradients, size, steps = episode_gradient(self.differentiator, self.actor, seeds, most, _MOST_IN_AN_EPISODE)
        usual = self.usual_size or size
        self.usual_size = usual + 0.05 * (min(size, 3 * usual) - usual)
        self.soap.descend([each / (self.usual_size or 1.0) for each in gradients], self.rate * (1 - 0.99 * done))
        self.steps += steps

    def policy(self) -> GatedPolicy:
        weights = tuple(each.copy() for each in self.actor.weights)
        return GatedPolicy(self.shape, _INPUT_SCALING, weights, self.actor.idle.tolist(), described(self.task))


def episode_gradient(
    differentiator: Differentiator,
    policy: GatedPolicy,
    seeds: Sequence[int],
    most_slope: float = np.inf,
    most_medians: float = np.inf,
) -> tuple[list[np.ndarray], float, int]:
    """The gradient of the summed logarithms of the episodes' losses, their median size, and the engine's steps.

    An episode's size is the root mean square of its slopes by the actions. Where the closed loop is unstable those
    explode, so they are held to `most_slope` in a step, and each size to `most_medians`.
    """
    shape, input_scaling, count = policy.shape, policy.input_scaling, len(seeds)
    memory = policy.weights, *input_scaling, policy.idle, shape.new_state(count)
    tape, (signals, gains, by_sums) = differentiator.record(_act, memory, seeds, shape.new_tape)
    per_loss = 1 / (np.abs(tape.losses.sum(axis=0, dtype=float)) + 1e-12)
    sizes = _go_back(policy.weights, *input_scaling, tape.slopes, per_loss, most_slope, signals, gains, by_sums)
    median = float(np.median(sizes))
    if median and most_medians < np.inf:
        by_sums *= np.fmin(1, most_medians * median / (sizes + 1e-30)).astype(np.float32)
    return (
        weight_gradients(policy.weights, signals, by_sums),
        median,
        tape.losses.size * (1 + differentiator.nudged_copies),
    )


@routine
def _act(memory: Any, tapes: Any, step: int, observed: Any, actions: Any) -> None:
    weights, change_gain, change_range, idle, state = memory
    signals = tapes[0][step]
    step_on(weights, change_gain, change_range, state, observed, signals, tapes[1][step])
    for k in range(len(idle)):
        for i in range(len(observed)):
            actions[i, k] = squash(signals[len(signals) - len(idle) + k, i])
            state[len(state) - len(idle) + k, i] = actions[i, k] - idle[k]


@kernel
def _go_back(
    weights: Any,
    change_gain: float,
    change_range: float,
    slopes: Any,
    per_loss: Any,
    most_slope: float,
    signals: Any,
    gains: Any,
    by_sums: Any,
) -> np.ndarray:
    """Fill in `by_sums`, from the last step to the first, and return each episode's size.

    Four adjoints pass to the step before: the plant's states, the observations, the memory and the last action.
    """
    steps, episodes, n_inputs, n_results = slopes.shape
    n_actions, at_x, at_y = len(weights[3]), len(weights[1]) // 2, signals.shape[1] - len(weights[3])
    n_states = n_inputs - n_actions
    n_observed = n_results - 1 - n_states
    at_change, at_action = at_x + n_observed, at_x + 2 * n_observed
    by_results, by_last_observed = np.zeros((episodes, n_results)), np.zeros((episodes, n_observed))
    by_signals = np.zeros((at_y, episodes), np.float32)
    by_inputs, squares = np.zeros(n_inputs), np.zeros(episodes)
    for t in range(steps - 1, -1, -1):
        for i in range(episodes):
            by_results[i, 0], largest = per_loss[i], 0.0
            for k in range(n_inputs):
                total = by_signals[at_action + k - n_states, i] if k >= n_states else 0.0
                for j in range(n_results):
                    total += slopes[t, i, k, j] * by_results[i, j]
                by_inputs[k], largest = total, max(largest, abs(total) * (k >= n_states))
            share = min(1.0, min(most_slope, 1e9) / largest)
            for k in range(n_states):
                by_results[i, 1 + k] = share * by_inputs[k]
            for k in range(n_actions):
                by_action = share * by_inputs[n_states + k]
                by_sums[t, by_sums.shape[1] - n_actions + k, i] = by_action * squash_slope(
                    squash(signals[t, at_y + k, i])
                )
                squares[i] += by_action**2
            if share < 1:
                for k in range(at_x):
                    by_signals[k, i] *= share
                for k in range(n_observed):
                    by_last_observed[i, k] *= share
        step_back(weights, gains[t], by_sums[t], by_signals)
        for k in range(n_observed):
            for i in range(episodes):
                by_level = by_signals[at_x + k, i] * squash_slope(np.float32(0.5) * signals[t, at_x + k, i])
                eased = signals[t, at_change + k, i] * np.float32(1 / change_range)
                by_change = by_signals[at_change + k, i] * change_gain * squash_slope(eased)
                by_results[i, 1 + n_states + k] = by_level + by_change + by_last_observed[i, k]
                by_last_observed[i, k] = -by_change
    return np.sqrt(squares / steps)
