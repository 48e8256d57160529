"""Which columns of an episode's row are its states: those that actions change, and that a later step reads."""

import numpy as np

from battgym.envs._rows import columns_of
from battgym.envs.batch import Batch, started
from battgym.envs.loop import episode_dtype
from battgym.envs.task import RUNNING, Task
from battgym.errors import InputError, unknown

_EPISODES, _EARLY_STEPS, _MOST_STEPS = 16, 30, 5000


def find_states(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """Their columns, and how far actions spread each. Declared ones count even if the trial never sees them move."""
    is_state, spreads, sizes = _tried(task)
    dtype = episode_dtype(task, False)
    for name in task.state_fields:
        if name not in (dtype.names or ()):
            raise unknown("field in the task's state_fields:", name, dtype.names or ())
    missing = [name for name in dtype.names or () if is_state[columns_of(dtype, name)].any()]
    if task.state_fields and (missing := [name for name in missing if name not in task.state_fields]):
        raise InputError(
            f"actions change {', '.join(missing)} of {task.env_id}, and a later step reads that: add it to state_fields"
        )
    is_state[[column for name in task.state_fields for column in columns_of(dtype, name)]] = True
    return np.flatnonzero(is_state), np.where(spreads > 0, spreads, np.maximum(sizes, 1.0))[is_state]


def _tried(task: Task) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By column, over one episode under several courses of action: whether it is a state, its spread, and its size."""
    rng, (batch, _) = np.random.default_rng(0), started(task, [0] * _EPISODES)
    levels = rng.uniform(-0.8, 0.8, batch.actions_shape)
    is_state, (early, spreads, sizes) = np.zeros(batch.rows.shape[1], bool), np.zeros((3, batch.rows.shape[1]))
    for step in range(_MOST_STEPS):
        values = np.where(np.isfinite(batch.rows), batch.rows, 0.0)
        values[:, :2] = 0.0  # these are random states, and no floats
        now = values.std(axis=0) * (np.ptp(values, axis=0) > 0)
        spreads, sizes = np.fmax(spreads, now), np.fmax(sizes, np.abs(values).max(axis=0))
        early = spreads if step < _EARLY_STEPS and len(values) == _EPISODES else early
        actions = levels + rng.uniform(-0.2, 0.2, levels.shape)
        for column in np.flatnonzero((spreads > 0) & ~is_state).tolist():
            is_state[column] = _is_read(batch, actions, column, 0.01 * spreads[column])
        if not (going := batch.step(actions)[1][-1] == RUNNING).any():
            break
        batch.keep(going)
        levels = levels[going]
    # Late in an episode, such actions have driven the states much further apart than a policy would.
    return is_state, np.where(early > 0, early, spreads), sizes


def _is_read(batch: Batch, actions: np.ndarray, column: int, nudge: float) -> bool:
    before, outcomes = batch.rows.copy(), []
    for change in (0.0, nudge):
        batch.rows[:, column] += change
        rewards = batch.step(actions)[1][-2]
        outcomes.append(np.column_stack([batch.rows[:, 2:], rewards]))
        batch.rows[:] = before
    return not np.array_equal(outcomes[0], outcomes[1], equal_nan=True)
