"""Stable-Baselines3's algorithms, with the aids that make them work here.

PPO: Schulman et al. 2017. SAC: Haarnoja et al. 2018. TD3: Fujimoto et al. 2018.
"""

import inspect
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import VectorEnv
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import ConstantSchedule

from battgym.agents.agent import Idle
from battgym.agents.policy import MODEL_FILE, HistoryPolicy, Policy
from battgym.agents.seeds import first_training_episode
from battgym.envs.sb3 import make_sb3_vec
from battgym.envs.training_wrappers import (
    CompressReward,
    LagrangePenalty,
    PastObservations,
    RestartLost,
    StaggerEpisodes,
)
from battgym.errors import InputError, unknown
from battgym.files import read_arrays, replacing, write_arrays
from battgym.learners._shaping import Shaped
from battgym.learners.learner import Learner
from battgym.learners.sb3.export import export_policy
from battgym.learners.settings import ABSENT_AIDS, TORCH_CLASSES

MODELS: dict[str, Any] = {"ppo": PPO, "sac": SAC, "td3": TD3}
_SET_BY_US = ("policy", "env", "seed", "device", "_init_setup_model")
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_OURS = (
    *("steps", "seconds", "num_envs", "net_arch", "activation_fn", "std_first", "std_last", "idle_share", "past_rates"),
    *("reward_knee", "reward_scale", "stagger_steps", "lost_cost", "multiplier", "most_multiplier"),
    *("shaping", "guidance_weight", "margin_weight"),
)


class Sb3Learner(Learner):
    checkpoint_files = ("checkpoint.zip", "replay.npz", "replay.pkl")

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self.settings = ABSENT_AIDS | self.settings
        # Start gently, near idle. From wild first actions a battery or a car takes a whole episode to recover.
        self.gentle = Idle(self.task).action * self.settings["idle_share"]
        self.lagrange: LagrangePenalty | None = None
        self.venv = make_sb3_vec(self.env_id, self.settings["num_envs"], wrap=self._aided, **self.keywords)
        self.venv.info_names = ()  # a dict of them for each step would take a tenth of the time

    def _aided(self, envs: VectorEnv) -> VectorEnv:
        settings = self.settings
        knee, length = settings["reward_knee"], settings["stagger_steps"]
        usual_reward, usual_length = (knee, length) if knee and length else self._probe()
        envs = StaggerEpisodes(envs, length or usual_length)
        if settings["lost_cost"]:
            envs = RestartLost(envs, settings["lost_cost"])
        envs = Shaped(envs, bool(settings["shaping"]), settings["guidance_weight"], settings["margin_weight"])
        envs = CompressReward(envs, knee or usual_reward, settings["reward_scale"])
        if settings["multiplier"]:
            envs = self.lagrange = LagrangePenalty(envs, settings["multiplier"], most=settings["most_multiplier"])
        return PastObservations(envs, settings["past_rates"]) if settings["past_rates"] else envs

    def _probe(self) -> tuple[float, int]:
        """The size of a fairly good reward, and the length of an episode, under the first policy."""
        envs, rng = gym.make_vec(self.quick_id, 32, **self.keywords), np.random.default_rng(0)
        envs.reset(seed=first_training_episode(self.seed))
        sizes: list[np.ndarray] = []
        ended = np.zeros(envs.num_envs, dtype=bool)
        while ended.mean() < 0.5 and len(sizes) < 5000:
            _, reward, terminated, truncated, _ = envs.step(rng.normal(self.gentle, 0.2, (32, len(self.gentle))))
            sizes.append(np.abs(reward))
            ended |= terminated | truncated
        felt = np.extract(sizes, sizes)
        return float(np.quantile(felt, 0.1)) if felt.size else 1.0, len(sizes)

    def start(self) -> None:
        settings, size = self.settings, len(self.task.actions)
        given = {name: value for name, value in settings.items() if name not in _OURS}
        theirs = [name for name in inspect.signature(MODELS[self.algo]).parameters if name not in _SET_BY_US]
        for name in given.keys() - theirs:
            raise unknown(f"setting of {self.algo}:", name, [*_OURS, *theirs])
        network = self._network(given.pop("policy_kwargs", None) or {})
        if isinstance(given.get("train_freq"), list):
            given["train_freq"] = tuple(given["train_freq"])
        if self.algo == "td3":
            given["action_noise"] = NormalActionNoise(np.zeros(size), np.broadcast_to(settings["std_first"], size))
        model = MODELS[self.algo]("MlpPolicy", self.venv, policy_kwargs=network, seed=self.seed, device="cpu", **given)
        if self.algo == "ppo":
            _start_at(model.policy.action_net, self.gentle)
        elif self.algo == "sac":
            _start_at(next(model.actor.mu.children(), model.actor.mu), self.gentle)
            if not model.use_sde:  # whose spread is a matrix, set by log_std_init
                _start_at(model.actor.log_std, np.log(settings["std_first"]))
        else:
            for actor in (model.actor, model.actor_target):
                _start_at(actor.mu[-2], self.gentle)
        self.model = model
        self.policy()  # a network that no policy file can hold is refused now, and not after the training

    def _network(self, policy_kwargs: dict[str, Any]) -> dict[str, Any]:
        network: dict[str, Any] = {
            name: self.settings[name] for name in ("net_arch", "activation_fn") if name in self.settings
        }
        network |= policy_kwargs
        for name in TORCH_CLASSES.keys() & network.keys():
            if not hasattr(home := import_module(TORCH_CLASSES[name]), str(network[name])):
                raise InputError(f"{name} is a class of {home.__name__}, or its name, not {network[name]!r}")
            network[name] = getattr(home, network[name])
        # The fused optimiser saves a fifth of the time on networks this small.
        return network if "optimizer_class" in network else {"optimizer_kwargs": {"fused": True}} | network

    def load(self, folder: Path) -> None:
        checkpoint, replay, old_replay = (folder / name for name in self.checkpoint_files)
        with checkpoint.open("rb") as file:
            self.model = MODELS[self.algo].load(file, self.venv, device="cpu")
        if replay.exists():
            arrays, meta = read_arrays(replay, "replay", 1)
            buffer = self.model.replay_buffer
            buffer.pos, buffer.full = meta["position"], meta["full"]
            for name, rows in arrays.items():
                getattr(buffer, name)[: len(rows)] = rows
        elif old_replay.exists():  # up to 0.2.0, a pickle of SB3's object
            with old_replay.open("rb") as file:
                self.model.load_replay_buffer(file)
        if self.lagrange:
            self.lagrange.multiplier = self.model.lagrange_multiplier
        self.steps = self.model.num_timesteps

    def save(self, folder: Path, is_best: bool) -> None:
        checkpoint, replay, old_replay = self.checkpoint_files
        self.model.lagrange_multiplier = self.lagrange.multiplier if self.lagrange else None
        if buffer := getattr(self.model, "replay_buffer", None):
            arrays = {name: getattr(buffer, name)[: buffer.size()] for name in _REPLAY if hasattr(buffer, name)}
            write_arrays(folder / replay, "replay", 1, arrays, position=int(buffer.pos), full=bool(buffer.full))
            (folder / old_replay).unlink(missing_ok=True)
        for name in (MODEL_FILE, checkpoint) if is_best else (checkpoint,):
            with replacing(folder / name) as scratch:
                self.model.save(scratch)

    def learn(self, progress: Callable[[], float]) -> None:
        def go_on(*_: Any) -> bool:
            self.steps = self.model.num_timesteps
            self._anneal(done := progress())
            return done < 1

        # A resumed run must not meet its first episodes again.
        self.venv.seed(first_training_episode(self.seed) + self.steps)
        threads, checking = torch.get_num_threads(), torch.distributions.Distribution._validate_args
        torch.set_num_threads(1)  # more only slow networks this small
        torch.distributions.Distribution.set_default_validate_args(False)  # a tenth of the time
        try:
            if go_on():
                self.model.learn(10**15, go_on, reset_num_timesteps=False)
        finally:
            torch.set_num_threads(threads)
            torch.distributions.Distribution.set_default_validate_args(checking)

    def _anneal(self, done: float) -> None:
        settings = self.settings
        self.model.lr_schedule = ConstantSchedule(settings["learning_rate"] * (1 - 0.98 * done))
        if self.algo == "ppo":  # left to learn, its exploration collapses long before the policy is good
            log_std = (1 - done) * np.log(settings["std_first"]) + done * np.log(settings["std_last"])
            self.model.policy.log_std.requires_grad_(False)[:] = torch.as_tensor(log_std)

    def policy(self) -> Policy:
        plain = export_policy(self.model, self.task)
        return HistoryPolicy(plain, self.settings["past_rates"]) if self.settings["past_rates"] else plain


def _start_at(layer: Any, output: Any) -> None:
    layer.weight.data.clamp_(-1e-3, 1e-3)
    layer.bias.data[:] = torch.as_tensor(output)
