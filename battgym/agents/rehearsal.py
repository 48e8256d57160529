"""Playing a copy of an episode, to see its future or to try a plan."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from battgym.envs.single import TaskEnv
from battgym.errors import InputError


class Rehearsal(NamedTuple):
    actions: np.ndarray
    after: Any  # the hidden episode after each step, as a record array
    total_reward: float


def rehearse(env: TaskEnv, policy: Callable[[np.ndarray, Any], np.ndarray]) -> Rehearsal:
    """Play a copy of `env` to the end. `policy` gets the observation and the hidden episode."""
    forked = env.fork()
    observation, rows = forked.observation(), [forked.hidden_episode()]
    actions, total, ended = [], 0.0, False
    while not ended:
        env.task.check_steps(len(rows) - 1)
        actions.append(policy(observation, rows[-1]))
        observation, reward, terminated, truncated, _ = forked.step(actions[-1])
        rows.append(forked.hidden_episode())
        total, ended = total + reward, terminated or truncated
    after = np.frombuffer(b"".join(row.tobytes() for row in rows[1:]), rows[0].dtype).view(np.recarray)
    return Rehearsal(np.array(actions, dtype=np.float32), after, total)


def rehearse_actions(env: TaskEnv, actions: Any) -> Rehearsal:
    rows = np.asarray(actions, dtype=np.float32).reshape(-1, len(env.task.actions))

    def follow(_: np.ndarray, episode: Any) -> np.ndarray:
        if episode.steps >= len(rows):
            raise InputError(f"the oracle's plan of {len(rows)} actions ends before the episode does")
        return rows[int(episode.steps)]

    return rehearse(env, follow)
