"""What the papers' experiments share: playing a task's nominal episode, and measuring errors."""

from typing import Any

import gymnasium as gym
import numpy as np

from battgym.baselines.catalog import make_agent
from battgym.baselines.episode import play
from battgym.baselines.seeds import TEST_SEEDS
from battgym.envs.task import Trace

SEED = TEST_SEEDS[0]


def nominal(env_id: str, scenario: dict[str, Any] | None = None, **keywords: Any) -> gym.Env:
    """The task's nominal plant, with no noise but what `scenario` asks for."""
    return gym.make(env_id, randomize=False, scenario=scenario, **keywords)


def run(env: gym.Env, agent: str, **settings: Any) -> Trace:
    return play(env, make_agent(agent, env, **settings), SEED).trace


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
