"""Episodes with the derivatives of each step, by finite differences on the engine's own rows."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from battgym.control.gated import squash
from battgym.envs._states import find_states
from battgym.envs.batch import started
from battgym.envs.limits import no_margin
from battgym.envs.loop import config_dtype, episode_dtype, whole_loop_for
from battgym.envs.task import RUNNING, Task
from battgym.envs.views import as_records
from battgym.models.jit import kernel, routine
from battgym.moved import once_had

Layers = Sequence[tuple[np.ndarray, np.ndarray]]  # weights and biases, each followed by `squash`
_STATE_NUDGE, _ACTION_NUDGE = 1e-4, 1e-3  # of a state's spread, and of ±1; observations are only float32
_CHUNK = 512  # steps to a call of the kernel


class Tape(NamedTuple):
    """By step and episode. After an episode's end, losses and slopes are zero.

    `slopes` has a row for each state and then each action. It holds the derivatives, by that one, of the step's loss,
    the next states and the next observation.
    """

    observed: np.ndarray
    losses: np.ndarray
    slopes: np.ndarray


@once_had(twins="nudged_copies")
class Differentiator:
    """Steps each episode beside copies of it, in each of which one state or action has been nudged.

    A step's loss is the task's own, with its cost at `cost_penalty`, plus the margin's cost at `margin_penalty`.
    """

    def __init__(
        self, task: Task, margin: Any = None, margin_penalty: float = 0.0, max_episode_steps: int | None = None
    ) -> None:
        self.task, self.margin_penalty, self.step_limit = task, float(margin_penalty), max_episode_steps
        self.cost_penalty = float(task.config.penalty)
        self._engine = whole_loop_for(task), margin or no_margin, episode_dtype(task), config_dtype(task)
        self.columns, spreads = find_states(task)
        self.nudges = _STATE_NUDGE * spreads
        self.nudged_copies = len(self.columns) + len(task.actions)
        self._kept: tuple[Any, list[np.ndarray]] = None, []

    def play(self, layers: Layers, seeds: Sequence[int]) -> Tape:
        """Under a perceptron."""
        sums = tuple(np.zeros((len(seeds), len(bias)), np.float32) for _, bias in layers)
        tape, _ = self.record(_perceptron, (tuple(layers), sums), seeds, lambda *_: ())
        return Tape(*(each.copy() for each in tape))

    def record(
        self, act: Callable[..., None], memory: Any, seeds: Sequence[int], new_tapes: Callable[[int, int], Any]
    ) -> tuple[Tape, list[np.ndarray]]:
        """Under any policy. The next call overwrites what this returns, since new arrays would cost much time.

        `act(memory, tapes, step, observed, actions)` is a routine. It may write on the arrays that
        `new_tapes(steps, episodes)` makes, which are returned too.
        """
        size, n_observed = len(seeds), len(self.task.observations)
        batch, observed = started(self.task, list(seeds) * (1 + self.nudged_copies), self.step_limit)
        actions, results = np.zeros(batch.actions_shape), np.zeros(batch.results_shape)
        engine = batch.rows, batch.settings, batch.table, actions, observed, results
        penalties = float(self.cost_penalty), float(self.margin_penalty)
        shapes = (n_observed,), (), (self.nudged_copies, 1 + len(self.columns) + n_observed)
        if self._kept[0] != (key := (act, size, [each.shape for each in new_tapes(0, size)])):
            ours = [np.zeros((_CHUNK, size, *shape), np.float32) for shape in shapes]
            self._kept = key, [*ours, *new_tapes(_CHUNK, size)]
        run, tapes, running, steps = _compile(act, *self._engine), self._kept[1], np.ones(size, bool), 0
        while running.any():
            self.task.check_steps(steps)
            if steps == len(tapes[0]):
                tapes[:] = [np.concatenate([each, each[: max(steps // 2, _CHUNK)]]) for each in tapes]
            policy = memory, tuple(tapes[3:])
            steps = run(*engine, *policy, self.columns, self.nudges, *penalties, running, steps, *tapes[:3])
        return Tape(*(each[:steps] for each in tapes[:3])), [each[:steps] for each in tapes[3:]]


@routine
def _perceptron(memory: Any, tapes: Any, step: int, observed: Any, actions: Any) -> None:
    (layers, sums), signal = memory, observed
    for place in range(len(layers)):
        weight, bias = layers[place]
        signal = np.dot(signal, weight, sums[place])
        for i in range(len(signal)):
            for k in range(len(bias)):
                signal[i, k] = squash(signal[i, k] + bias[k])
    for i in range(len(signal)):
        for k in range(signal.shape[1]):
            actions[i, k] = signal[i, k]


@cache
def _compile(
    act: Callable[..., None], advance: Callable[..., None], margin: Any, dtype: np.dtype, config_type: np.dtype
) -> Callable[..., int]:

    def record(
        rows: Any,
        settings: Any,
        table: Any,
        actions: Any,
        observed: Any,
        results: Any,
        memory: Any,
        tapes: Any,
        columns: Any,
        nudges: Any,
        cost_penalty: float,
        margin_penalty: float,
        running: Any,
        first: int,
        seen: Any,
        losses: Any,
        slopes: Any,
    ) -> int:
        """Row `i` is an episode, and rows `i + size`, `i + 2 * size` and so on are its nudged copies."""
        size, n = len(running), len(columns)
        episodes, config = as_records(rows, dtype, len(rows)), as_records(settings, config_type, 1)[0]

        def loss_in(row: int) -> float:
            repriced = (cost_penalty - config.penalty) * episodes[row].cost
            return repriced + margin_penalty * margin(episodes[row], config) - results[-2, row]

        for step in range(first, min(first + _CHUNK, len(losses))):
            for i in range(size):
                for k in range(observed.shape[1]):
                    seen[step, i, k] = observed[i, k]
            act(memory, tapes, step, observed[:size], actions)
            for nudged in range(-1, slopes.shape[2]):
                for i in range(size):
                    row = i + size * (nudged + 1)
                    source, copy = rows[i], rows[row]
                    for k in range(len(copy) if nudged >= 0 else 0):
                        copy[k] = source[k]
                    if 0 <= nudged < n:
                        copy[columns[nudged]] += nudges[nudged]
                    for k in range(actions.shape[1]):
                        actions[row, k] = min(actions[i, k], 1 - _ACTION_NUDGE) + _ACTION_NUDGE * (nudged == n + k)
            advance(rows, settings, table, actions, observed, results, True, 0, len(rows))
            for i in range(size):
                if not running[i]:
                    losses[step, i], slopes[step, i] = 0, 0
                    continue
                loss = loss_in(i)
                losses[step, i], running[i] = loss, episodes[i].status == RUNNING
                for nudged in range(slopes.shape[2]):
                    row, out = i + size * (nudged + 1), slopes[step, i, nudged]
                    per_nudge = 1 / (nudges[nudged] if nudged < n else _ACTION_NUDGE)
                    out[0] = (loss_in(row) - loss) * per_nudge
                    for k in range(n):
                        out[1 + k] = (rows[row, columns[k]] - rows[i, columns[k]]) * per_nudge
                    for k in range(observed.shape[1]):
                        out[1 + n + k] = (observed[row, k] - observed[i, k]) * per_nudge
            if not running.any():
                return step + 1
        return min(first + _CHUNK, len(losses))

    return kernel(record)
