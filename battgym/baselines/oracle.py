"""The oracle: the best actions found for an episode that is known in advance."""

from functools import cache
from typing import Any

import numpy as np

from battgym.agents.agent import Agent
from battgym.agents.rehearsal import Rehearsal, rehearse_actions
from battgym.baselines.task_baselines import baselines_of, resolved, shipped_folder
from battgym.envs.single import TaskEnv
from battgym.errors import InputError, NotConvergedError
from battgym.files import read_arrays, write_arrays
from battgym.progress import Activity

ORACLE_FILE = "oracle.npz"


class Oracle(Agent):
    """Looks into `env` at the start of each episode, and then plays the actions that it found, on perfect hardware."""

    def __init__(self, env: Any) -> None:
        self.env = env.unwrapped
        if not isinstance(self.env, TaskEnv):
            raise InputError("the oracle needs the single environment that it will play, as gym.make returns it")
        if not self.env.task.scored:
            raise InputError(f"the oracle needs the true equations of {self.env.task.env_id}, not a stand-in")
        self.actions = np.empty((0, 0))

    def act(self, observation: np.ndarray) -> np.ndarray:
        step = int(self.env.hidden_episode().steps)
        if step == 0:
            self.actions = np.empty((0, 0))  # should the search fail, the last episode's must not stand in
            self.actions = best_actions(self.env)
            self.env.drop_errors()
        if step >= len(self.actions):
            raise InputError("the oracle must play an episode from its reset, in the environment that it was made for")
        return self.actions[step].copy()


def best_actions(env: TaskEnv) -> np.ndarray:
    """For the episode that `env` has just begun: shipped if it is a test episode, else solved now."""
    env = env.unwrapped.scoring_fork()  # type: ignore[attr-defined]
    shipped, digest = _shipped(env.task.env_id)
    if digest == env.task.digest:
        for k in np.flatnonzero(np.isclose(shipped["episodes"], _identity(env), rtol=1e-12, atol=0).all(axis=1)):
            return shipped[f"actions_{k}"]
    return solve(env)


@Activity("finding the optimum of an episode")
def solve(env: TaskEnv) -> np.ndarray:
    planner = resolved(baselines_of(env.task).oracle)
    if planner is None:
        raise InputError(f"{env.task.env_id} has no oracle: give its baselines one, or set scored = False in its class")
    try:
        plans = [plan if isinstance(plan, Rehearsal) else rehearse_actions(env, plan) for plan in planner(env)]
    except NotConvergedError as error:
        raise NotConvergedError(
            f"the oracle of {env.task.env_id} found no optimum, so this episode has no score: {error}; "
            "try another seed, or a scenario in which the limits can be kept"
        ) from error
    return max(plans, key=lambda rehearsal: rehearsal.total_reward).actions


def ship(env: TaskEnv, solved: dict[int, np.ndarray]) -> None:
    """Store the actions found for these seeds in the package."""
    arrays, episodes = {}, []
    for k, (seed, actions) in enumerate(sorted(solved.items())):
        env.reset(seed=seed)
        episodes.append(_identity(env))
        arrays[f"actions_{k}"] = actions
    path = shipped_folder(env.task.env_id) / ORACLE_FILE
    write_arrays(path, "oracle", 1, {"episodes": np.array(episodes), **arrays}, task_digest=env.task.digest)


def _identity(env: TaskEnv) -> list[float]:
    """The random state and the scenario, which together fix all that will happen."""
    episode = env.hidden_episode()
    return [*divmod(int(episode.rng), 2**32), *(episode[each.name] for each in env.task.variables)]


@cache
def _shipped(env_id: str) -> tuple[dict[str, np.ndarray], str | None]:
    path = shipped_folder(env_id) / ORACLE_FILE
    if not path.exists():
        return {}, None
    arrays, meta = read_arrays(path, "oracle", 1)
    return arrays, meta["task_digest"]
