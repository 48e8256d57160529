"""What an agent is, and the two that every task has."""

from copy import deepcopy
from typing import Any, Protocol

import numpy as np

from battgym.envs.task import Task
from battgym.errors import InputError


class Acting(Protocol):
    def act(self, observation: np.ndarray, /) -> Any: ...


class ActingInBatches(Protocol):
    def reset(self) -> None: ...

    def act_on_all(self, observations: np.ndarray, /) -> np.ndarray:
        """For episodes that began together, one in each row."""

    def keep(self, running: np.ndarray, /) -> None:
        """Forget the episodes that have ended."""


class Agent:
    """A controller. `reset` is called before each episode, and `act` maps each observation to an action."""

    task: Any
    tuning: Any = None  # where `tune` made it: its gains, and how they were found
    failed_solves = 0  # in this episode: how often an optimiser failed and a safe action stood in

    def reset(self) -> None:
        """Forget the last episode."""

    def act(self, observation: np.ndarray) -> np.ndarray:
        """The action, within [−1, 1], for one observation."""
        raise NotImplementedError

    def warm_up(self) -> None:
        """Compile whatever the first decision would, so that it does not count as decision time."""

    def see(self, observation: np.ndarray) -> Any:
        """For an agent with a `task`: decode, and reset if an episode begins. Loops written for SB3 never reset."""
        seen = self.task.decode(observation)
        if self.task.is_first(seen):
            self.reset()
        return seen

    def predict(
        self, observation: np.ndarray, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, Any]:
        """`act`, as Stable-Baselines3 calls it. For a batch, `state` carries one copy of the agent per row."""
        observation = np.asarray(observation)
        rows = np.atleast_2d(observation)
        agents = state or [self, *(deepcopy(self) if self.remembers else self for _ in rows[1:])]
        starts = np.broadcast_to(False if episode_start is None else episode_start, len(rows))
        if len(rows) > 1 and episode_start is None and state is None and self.remembers:
            raise InputError("this agent has a memory: for a batch, pass episode_start and the state that it returned")
        for agent, start in zip(agents, starts, strict=True):
            if start:
                agent.reset()
        actions = np.array([agent.act(row) for agent, row in zip(agents, rows, strict=True)])
        return (actions if observation.ndim > 1 else actions[0]), (agents if len(rows) > 1 else None)

    @property
    def remembers(self) -> bool:
        return type(self).reset is not Agent.reset


class Idle(Agent):
    """No current, force, cooling or voltage."""

    def __init__(self, task: Task) -> None:
        self.action = task.encode(*np.zeros(len(task.actions)))

    def act(self, observation: np.ndarray) -> np.ndarray:
        return self.action.copy()


class Random(Agent):
    """Uniform actions. Each episode's are seeded by its first observation, so results repeat in any order."""

    def __init__(self, task: Task, seed: int = 0) -> None:
        self.size, self.seed = len(task.actions), seed
        self.reset()

    def reset(self) -> None:
        self.rng: np.random.Generator | None = None

    def act(self, observation: np.ndarray) -> np.ndarray:
        self.rng = self.rng or episode_rng(observation, self.seed)
        return self.rng.uniform(-1, 1, self.size).astype(np.float32)


class Replay(Agent):
    """Plays `actions` in turn, and then holds the last."""

    def __init__(self, actions: np.ndarray) -> None:
        self.actions = actions
        self.reset()

    def reset(self) -> None:
        self.rest = iter(self.actions)

    def act(self, observation: np.ndarray) -> np.ndarray:
        return next(self.rest, self.actions[-1])


def episode_rng(first_observation: np.ndarray, seed: int) -> np.random.Generator:
    """A generator that depends on the episode, and not on those that ran before it."""
    return np.random.default_rng([seed, *np.rint(1e3 * np.abs(first_observation)).astype(int).tolist()])


def task_of(env: Any) -> Task:
    """The public description of a battgym environment: single, vector or SB3, wrapped or not."""
    task = env if isinstance(env, Task) else getattr(getattr(env, "unwrapped", None), "task", None)
    if not isinstance(task, Task):
        raise InputError(f"expected a battgym environment, as gym.make returns it, not {env!r}")
    return task


class Keyed:
    """A task as the key of a cache: equal for all tasks with the same constants and tables."""

    def __init__(self, task: Any) -> None:
        self.task, self._key = task, (task.env_id, task.config.item(), task.table.tobytes())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Keyed) and self._key == other._key
