"""One agent playing one episode."""

import time
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from battgym.baselines.agent import Agent
from battgym.envs.task import Trace


class Episode(NamedTuple):
    """`trace` has one entry more than there are steps: the reset's comes first."""

    trace: Trace
    actions: np.ndarray
    rewards: np.ndarray
    decision_s: float  # mean wall time, including the agent's reset and any planning
    failed_solves: int

    @property
    def total_reward(self) -> float:
        return float(self.rewards.sum())

    @property
    def violated(self) -> bool:
        return bool(self.trace["cost"].any())


def play(env: gym.Env, agent: Agent, seed: int | None, options: dict[str, Any] | None = None) -> Episode:
    observation, info = env.reset(seed=seed, options=options)
    infos, actions, rewards, ended = [info], [], [], False
    began_s, deciding_s = time.perf_counter(), 0.0
    agent.reset()
    while not ended:
        action = agent.act(observation)
        deciding_s += time.perf_counter() - began_s
        observation, reward, terminated, truncated, info = env.step(action)
        infos.append(info)
        actions.append(np.array(action))
        rewards.append(reward)
        ended, began_s = terminated or truncated, time.perf_counter()
    trace = {name: np.array([each[name] for each in infos]) for name in infos[0]}
    return Episode(trace, np.array(actions), np.array(rewards), deciding_s / len(rewards), int(agent.failed_solves))
