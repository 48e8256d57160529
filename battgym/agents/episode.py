"""One agent playing one episode."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from battgym.agents._rig import Rig
from battgym.agents.agent import Agent, task_of
from battgym.envs.batch import as_actions
from battgym.envs.task import Task, Trace
from battgym.errors import ActionError, InputError
from battgym.progress import LONG_STEPS, Progress

_SHIELDED, _STATUS = "shielded", "controller_status"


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

    @property
    def last_status(self) -> int:
        """That of a supervisor, or of a controller in C, at the end. It is positive if that has stopped."""
        return int(self.trace[_STATUS][-1]) if _STATUS in self.trace else 0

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
    return play_rigged(env, lambda: agent, seed, options, wrap, Rig(shield))


def play_rigged(
    env: gym.Env, new_agent: Callable[[], Agent], seed: int | None, options: Any, wrap: Wrap | None, rig: Rig
) -> Episode:
    """`new_agent` is called at the start, and at a restart. A supervisor's status, or that of C, enters the trace."""
    agent = new_agent()
    inner = _Recorder(env, seed, options, rig, agent)
    outer = wrap(inner) if wrap else inner
    observation, _ = outer.reset(seed=seed, options=options)
    if not inner.infos:
        raise InputError("wrap must wrap the environment that it is given, and not make another")
    task, progress, length_s = inner.task, Progress(), _trip_length_s(env)
    began_s = time.perf_counter()
    agent.reset()
    try:
        while not inner.ended:
            if rig.must_restart:
                agent = inner.agent = new_agent()
                observation, _ = outer.reset(seed=seed, options=options)  # for the wrappers' memory
                rig.must_restart = False
                agent.reset()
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
        elif rig.faults and type(error) is not InputError:  # an agent that a fault crashes has not survived it
            failure = ActionError(f"the agent gave no action under the fault: {type(error).__name__}: {error}")
            failure.episode = inner.record(0)
            raise failure from error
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

    def __init__(self, env: Any, seed: int | None, options: dict[str, Any] | None, rig: Rig, agent: Agent) -> None:
        super().__init__(env)
        self.rig, self.agent, self.deciding_s = rig, agent, 0.0
        self.is_rigged = bool(rig.shield or rig.supervisor or rig.faults)
        self.has_status = bool(rig.supervisor) or hasattr(agent, "_status")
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
        if self.rig.must_restart:
            return self.rig.seen[0].copy(), dict(self.infos[-1])
        observation, info = self.env.reset(seed=seed, options=options)
        if not self.ended:
            if self.rewards or (seed, options or None, self.task.ranges) != self.asked:
                raise InputError("a wrapper started another episode than the one to be scored: leave it out of wrap")
            self.infos = [info | dict.fromkeys(self._of_the_rig(), 0.0)]
            if self.is_rigged:
                self.rig.begin(self.env.unwrapped._batch if self.rig.faults else None)  # type: ignore[attr-defined]
                observation = self._timed(self.rig.see, observation[None])
        return observation, info

    def _of_the_rig(self) -> dict[str, float]:
        found = {_SHIELDED: float(np.any(self.rig.stepped_in))} if self.rig.shield else {}
        return found | {_STATUS: float(np.sum(self.rig.status(self.agent)))} if self.has_status else found

    def _timed(self, work: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        began_s = time.perf_counter()
        row = work(*arguments)[0]
        self.deciding_s += time.perf_counter() - began_s
        return row

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self.is_rigged and not self.ended:
            action = self._timed(self.rig.pass_on, as_actions(action, (len(self.task.actions),))[None], self.agent)
        observation, reward, terminated, truncated, info = self.env.step(action)
        if not self.ended:
            self.infos.append(info | self._of_the_rig())
            self.actions.append(np.array(action))
            self.rewards.append(float(reward))
            self.ended = terminated or truncated
            if self.is_rigged and not self.ended:
                observation = self._timed(self.rig.see, observation[None])
        return observation, reward, terminated, truncated, info
