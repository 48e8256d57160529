"""The Gymnasium environment of any task."""

from collections.abc import Callable
from copy import copy, deepcopy
from functools import cached_property, partial
from typing import Any

import gymnasium as gym
import numpy as np
from numba import typeof

from battgym.envs.batch import NOT_FINITE, Batch, HasScenario, as_actions
from battgym.envs.rendering.viewer import METADATA, Viewer, viewer_for
from battgym.envs.task import RUNNING, TERMINATED, TRUNCATED, Record, Task, load_task
from battgym.errors import ActionError, integer_in


def _info_maker(task: Task) -> Callable[[list[float]], dict[str, Any]]:
    """A dict that is written out is made much faster than by a loop."""
    rows = task.info_rows.items()
    entries = (f"{name!r}: v[{k}]" if type(k) is int else f"{name!r}: np.array(v[{k!r}])" for name, k in rows)
    return eval(f"lambda v: {{{', '.join(entries)}}}")


class TaskEnv(HasScenario, gym.Env[np.ndarray, np.ndarray]):
    """One episode at a time of `task`, a task class or "module:Class". `self.task` is its public description."""

    metadata = METADATA

    def __init__(self, task: str | type[Task] | Task, render_mode: str | None = None, **keywords: Any) -> None:
        self.task = copy(task) if isinstance(task, Task) and not keywords else load_task(task, **keywords)  # type: ignore[arg-type]
        self.observation_space, self.action_space = self.task.spaces()
        self.render_mode = render_mode
        self._viewer: Viewer | None = viewer_for(self.task, render_mode, 1)
        self._batch = Batch(self.task, 1)
        self._action_shape = (len(self.task.actions),)
        self._running = False
        # Scratch space: at a few microseconds a step, allocating would be much of the cost.
        self._actions = np.zeros(self._batch.actions_shape)
        self._observed = np.zeros(self._batch.observed_shape, np.float32)
        self._results = np.zeros(self._batch.results_shape)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        seed = None if seed is None else integer_in("seed", seed, 0)
        batch = self._batch
        if seed is None and options is None and batch.seeded[0] and not self._running:  # the common case, quickly
            observed, results = batch.restart_ended(batch.settings)
        else:
            rows = batch.rows
            observed, results = batch.reset([seed], options, np.ones(1, dtype=bool), self.np_random)
            if batch.rows is not rows:
                vars(self).pop("_shortcuts", None)
        super().reset(seed=seed)
        self._running = True
        if self._viewer:
            self._viewer.record(results)
        return observed[0], self._shortcuts[-1](results.ravel().tolist())

    def step(self, action: np.ndarray) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gym.error.ResetNeeded("call reset() before the first step, and after an episode has ended")
        if type(action) is not np.ndarray or action.shape != self._action_shape or action.dtype.kind != "f":
            action = as_actions(action, self._action_shape)
        advance, actions, results, observed, as_info = self._shortcuts
        actions[...] = action
        if not advance():
            raise ActionError(NOT_FINITE)
        values = results.tolist()
        status = values[-1]
        self._running = status == RUNNING
        if self._viewer:
            self._viewer.record(self._results)
        return observed.copy(), values[-2], status == TERMINATED, status == TRUNCATED, as_info(values)

    @cached_property
    def _shortcuts(self) -> tuple[Any, ...]:
        """What each step would otherwise work out anew, in a quarter of its time: types, views and the info's keys."""
        batch = self._batch
        arguments = batch.rows, batch.settings, batch.table, self._actions, self._observed, self._results, True
        run: Any = batch.run
        run = run.compile(tuple(map(typeof, arguments))) if hasattr(run, "compile") else run
        as_info = _info_maker(self.task)
        return partial(run, *arguments), self._actions[0], self._results.ravel().data, self._observed[0], as_info

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_shortcuts"}

    def render(self) -> Any:
        frames = self._viewer.render() if self._viewer else None
        return frames[0] if frames else None

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()

    def hidden_episode(self) -> Record:
        """A copy of the episode's whole state, hidden parameters included. For oracles and tests, never for agents."""
        return self._batch.episodes.copy().view(np.recarray)[0]

    def drop_errors(self) -> None:
        """Let this episode go on with perfect hardware. For oracles, never for agents."""
        self._batch.drop_errors()

    def fork(self) -> "TaskEnv":
        """A copy that goes on from here by itself, and draws nothing."""
        forked = deepcopy(self, {id(self.task): self.task, id(self._viewer): None, id(self.spec): self.spec})
        forked.render_mode = None
        return forked

    def scoring_fork(self) -> "TaskEnv":
        """`fork`, onto the task that scores this one, on perfect hardware. They agree until the first step."""
        forked, task = self.fork(), self.task.scored_against().without_errors()
        if task is not self.task or self._batch.has_hardware_errors:
            forked.task, forked._batch = task, Batch(task, 1)
            for name in forked._batch.episodes.dtype.names or ():
                forked._batch.episodes[name] = self._batch.episodes[name]
        return forked

    def observation(self) -> np.ndarray:
        """The present observation of a running episode, again."""
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() first")
        return self._batch.restart_ended(self._batch.settings)[0][0]
