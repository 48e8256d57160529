"""What the papers' experiments share: playing a task's nominal episode, and measuring errors."""

from typing import Any

import gymnasium as gym
import numpy as np

from battgym.agents.agent import Agent
from battgym.agents.episode import Episode, play
from battgym.agents.seeds import TEST_SEEDS
from battgym.baselines.catalog import build_agent
from battgym.envs.task import Trace

SEED = TEST_SEEDS[0]


def nominal(env_id: str, scenario: dict[str, Any] | None = None, **keywords: Any) -> gym.Env:
    """The task's nominal plant, with no noise but what `scenario` asks for."""
    return gym.make(env_id, randomize=False, scenario=scenario, **keywords)


def episode(env: gym.Env, agent: str | Agent, **settings: Any) -> Episode:
    return play(env, build_agent(agent, env, settings) if isinstance(agent, str) else agent, SEED)


def run(env: gym.Env, agent: str | Agent, **settings: Any) -> Trace:
    return episode(env, agent, **settings).trace


def percent(part: float, whole: float) -> float:
    """NaN, which meets no condition, unless `whole` is positive: a run that stands still or goes backwards has none."""
    return float(100 * part / whole) if whole > 0 else np.nan


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
