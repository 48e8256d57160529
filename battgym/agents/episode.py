"""One agent playing one episode."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from battgym.agents.agent import Agent, task_of
from battgym.envs.task import Task, Trace
from battgym.errors import ActionError, InputError
from battgym.progress import LONG_STEPS, Progress

_SHIELDED = "shielded"


class Episode(NamedTuple):
    """The record of one episode. `trace` has an array for each entry of `info`, which begins with the reset's."""

    trace: Trace
    actions: np.ndarray
    rewards: np.ndarray
    decision_s: float  # mean wall time, including the agent's reset and any planning
    failed_solves: int

    @property
    def total_reward(self) -> float:
        """The episode's return."""
        return float(self.rewards.sum())

    @property
    def violated(self) -> bool:
        """Whether any step had a cost."""
        return bool(self.trace["cost"].any())

    def breaks_a_limit(self, task: Task) -> bool:
        """The same, or it passed a named limit of a user's task that the cost does not count."""
        return self.violated or (not task.is_built_in and min(self.least_rooms(task).values(), default=0) < 0)

    def figures(self, task: Task) -> dict[str, float]:
        """The task's own and, behind a shield, the share of steps in which that stepped in."""
        found = {name: float(value) for name, value in task.figures(self.trace).items()}
        return found | (
            {"shielded_percent": 100 * float(self.trace[_SHIELDED][1:].mean())} if _SHIELDED in self.trace else {}
        )

    def least_rooms(self, task: Task) -> dict[str, float]:
        """The least distance to each of the task's named limits after any step, negative where one was broken."""
        steps = {name: values[1:] for name, values in self.trace.items()}
        rooms = task.room(steps, np.arange(len(self.rewards)) == len(self.rewards) - 1)
        return {name: float(np.min(room, initial=np.inf)) for name, room in rooms.items()}


Wrap = Callable[[gym.Env], gym.Env]


def _trip_length_s(env: Any) -> float:
    task = getattr(env.unwrapped, "task", None)
    return getattr(getattr(task, "cycle", None), "duration_s", 0.0)


def play(
    env: gym.Env,
    agent: Agent,
    seed: int | None,
    options: dict[str, Any] | None = None,
    wrap: Wrap | None = None,
    shield: Any = None,
) -> Episode:
    """Play the episode of `seed`, and return its record as an `Episode`.

    The agent plays through `wrap(env)`, but the record is that of `env` itself, whatever the wrappers make of it.
    A `shield` stands between the wrappers and `env`. The trace's entry "shielded" then says where it stepped in.
    """
    inner = _Recorder(env, seed, options, shield)
    outer = wrap(inner) if wrap else inner
    observation, _ = outer.reset(seed=seed, options=options)
    if not inner.infos:
        raise InputError("wrap must wrap the environment that it is given, and not make another")
    task, progress, length_s = inner.task, Progress(), _trip_length_s(env)
    began_s = time.perf_counter()
    agent.reset()
    try:
        while not inner.ended:
            action = agent.act(observation)
            inner.deciding_s += time.perf_counter() - began_s
            task.check_steps(len(inner.rewards))
            if length_s > LONG_STEPS:
                progress.report(f"at {inner.infos[-1]['time_s']:.0f} of {length_s:.0f} s of the trip")
            observation, _, terminated, truncated, _ = outer.step(action)
            if (terminated or truncated) and not inner.ended:
                raise InputError(
                    "a wrapper ended the episode early, and a score needs whole episodes: leave it out of wrap"
                )
            began_s = time.perf_counter()
    except Exception as error:
        error.add_note(f"in step {len(inner.rewards) + 1} of seed {seed}" + f", with {options}" * bool(options))
        if isinstance(error, ActionError):
            error.episode = inner.record(0)
        raise
    episode = inner.record(int(agent.failed_solves))
    if not np.isfinite(episode.rewards).all():
        step = np.flatnonzero(~np.isfinite(episode.rewards))[0]
        raise InputError(
            f"{task.env_id} gave a reward of {episode.rewards[step]} at step {step + 1} of seed {seed}: its equations "
            "must take any action"
        )
    return episode


class _Recorder(gym.Wrapper):
    """Keeps one episode, and sees to it that this is the one that was asked for."""

    def __init__(self, env: gym.Env, seed: int | None, options: dict[str, Any] | None, shield: Any) -> None:
        super().__init__(env)
        self.shield, self.deciding_s = shield, 0.0
        self.asked, self.ended = (seed, options or None, self.task.ranges), False
        self.infos: list[dict[str, Any]] = []
        self.actions: list[np.ndarray] = []
        self.rewards: list[float] = []

    @property
    def task(self) -> Task:
        return task_of(self.env)

    def record(self, failed_solves: int) -> Episode:
        trace = {name: np.array([each[name] for each in self.infos]) for name in self.infos[0]}
        decision_s = self.deciding_s / max(len(self.rewards), 1)
        return Episode(trace, np.array(self.actions), np.array(self.rewards), decision_s, failed_solves)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if not self.ended:
            if self.rewards or (seed, options or None, self.task.ranges) != self.asked:
                raise InputError("a wrapper started another episode than the one to be scored: leave it out of wrap")
            self.infos, self.observed = [dict(info)], np.array(observation)
            if self.shield:
                self.infos[0][_SHIELDED] = 0.0
                self.shield.reset()
        return observation, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        more = {}
        if self.shield and not self.ended:
            began_s = time.perf_counter()
            action, stepped_in = self.shield.guard(self.observed, action)
            more, self.deciding_s = {_SHIELDED: float(stepped_in)}, self.deciding_s + time.perf_counter() - began_s
        observation, reward, terminated, truncated, info = self.env.step(action)
        if not self.ended:
            self.observed = np.array(observation)
            self.infos.append(info | more)
            self.actions.append(np.array(action))
            self.rewards.append(float(reward))
            self.ended = terminated or truncated
        return observation, reward, terminated, truncated, info
