"""Stable-Baselines3 models with a task's tuned settings.

PPO: Schulman et al. 2017. SAC: Haarnoja et al. 2018. TD3: Fujimoto et al. 2018.
"""

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import LinearSchedule

from battgym.baselines.agent import Idle
from battgym.baselines.rl.policy import Policy
from battgym.baselines.rl.shaping import Shaped
from battgym.baselines.seeds import VALIDATION_SEEDS
from battgym.envs.sb3 import make_sb3_vec

MODELS: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3}
_SHAPING = ("reward_knee", "reward_scale", "stagger_steps", "shaping")
_OURS = ("steps", "num_envs", "net_arch", "std_first", "std_last", *_SHAPING)


def training_env(env_id: str, settings: dict[str, Any], keywords: dict[str, Any]) -> Shaped:
    venv = make_sb3_vec(env_id, settings["num_envs"], **keywords)
    return Shaped(venv, **{name: settings[name] for name in _SHAPING if name in settings})


def new_model(algo: str, venv: Shaped, settings: dict[str, Any], seed: int) -> Any:
    given = {name: value for name, value in settings.items() if name not in _OURS}
    given["learning_rate"] = LinearSchedule(settings["learning_rate"], settings["learning_rate"] / 50, 1.0)
    # The fused optimiser saves a fifth of the time on networks this small.
    network = {"net_arch": settings["net_arch"], "optimizer_kwargs": {"fused": True}}
    size = len(venv.native.task.actions)
    if algo == "td3":
        given["action_noise"] = NormalActionNoise(np.zeros(size), np.broadcast_to(settings["std_first"], size))
    model = MODELS[algo]("MlpPolicy", venv, policy_kwargs=network, seed=seed, device="cpu", **given)
    # Start gently, near idle. From wild first actions a battery or a car takes a whole episode to recover.
    gentle = Idle(venv.native.task).action / 2
    if algo == "ppo":
        _start_at(model.policy.action_net, gentle)
    elif algo == "sac":
        _start_at(model.actor.mu, gentle)
        _start_at(model.actor.log_std, np.log(settings["std_first"]))
    else:
        for actor in (model.actor, model.actor_target):
            _start_at(actor.mu[-2], gentle)
    return model


def _start_at(layer: Any, output: Any) -> None:
    layer.weight.data.clamp_(-1e-3, 1e-3)
    layer.bias.data[:] = torch.as_tensor(output)


def anneal(model: Any, settings: dict[str, Any], progress: float) -> None:
    """Narrow PPO's exploration on a schedule. Left to learn, it collapses long before the policy is good."""
    if isinstance(model, PPO):
        log_std = (1 - progress) * np.log(settings["std_first"]) + progress * np.log(settings["std_last"])
        model.policy.log_std.requires_grad_(False)[:] = torch.as_tensor(log_std)


def validation_loss(policy: Policy, env_id: str, keywords: dict[str, Any]) -> float:
    """The geometric mean of minus the return on the validation seeds. Like the score, it weighs episodes alike."""
    envs = gym.make_vec(env_id, len(VALIDATION_SEEDS), **keywords)
    observed, _ = envs.reset(seed=VALIDATION_SEEDS[0])
    returns, running = np.zeros(envs.num_envs), np.ones(envs.num_envs, dtype=bool)
    while running.any():
        observed, reward, terminated, truncated, _ = envs.step(policy.act(observed))
        returns += running * reward
        running &= ~(terminated | truncated)
    # Where a trip gains energy, losses are negative; their mean is then below any geometric mean.
    return float(np.exp(np.log(-returns).mean()) if (returns < 0).all() else np.fmin(-returns, 0).mean())
