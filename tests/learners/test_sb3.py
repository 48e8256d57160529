"""Stable-Baselines3's own settings, and policy files that are true to their models."""

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3
import torch

import battgym
from battgym.agents.policy import load_policy
from battgym.errors import InputError, ScoreWarning
from battgym.learners.sb3.export import export_policy
from battgym.learners.training import train

ID = "BattCharge-MPC-v0"
SMALL = {"num_envs": np.int64(8), "batch_size": 64, "net_arch": np.array([16, 16])}
OBSERVED = np.random.default_rng(1).uniform(-2, 2, (200, 8)).astype(np.float32)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "settings"),
    [
        ("ppo", {"use_sde": True, "policy_kwargs": {"squash_output": True}}),
        ("ppo", {"policy_kwargs": {"activation_fn": torch.nn.ReLU, "optimizer_class": torch.optim.RMSprop}}),
        ("sac", {"use_sde": True, "train_freq": (4, "step")}),
        ("td3", {"activation_fn": torch.nn.Tanh, "gamma": np.float32(0.5)}),
    ],
)
def test_sb3s_own_settings_train_resume_and_export(algo, settings, tmp_path):
    run = {"steps": np.int64(600), "seed": np.int32(1), "settings": SMALL | settings, "draw": False}
    with pytest.raises(ZeroDivisionError):
        train(ID, algo, tmp_path, on_progress=lambda done, _: done > 300 and 1 / 0, **run)
    assert train(ID, algo, tmp_path, **run)["finished"]
    model = getattr(stable_baselines3, algo.upper()).load(tmp_path / "model.zip", device="cpu")
    expected = model.predict(OBSERVED, deterministic=True)[0]
    assert load_policy(tmp_path).act(OBSERVED) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("algo", "keywords"),
    [("PPO", {"use_sde": True, "policy_kwargs": {"squash_output": True}}), ("SAC", {"use_sde": True})],
)
def test_large_actions_are_squashed_and_clipped_as_the_model_does(algo, keywords):
    env = gym.make(ID)
    model = getattr(stable_baselines3, algo)("MlpPolicy", env, seed=0, **keywords)
    last = model.policy.action_net if algo == "PPO" else model.actor.mu[0]
    last.weight.data.normal_(0, 1)
    expected = model.predict(OBSERVED, deterministic=True)[0]
    assert np.abs(expected).max() > 0.96
    assert export_policy(model, env.task).act(OBSERVED) == pytest.approx(expected, abs=1e-4)


def test_a_model_that_plain_arrays_would_not_follow_is_not_exported():
    env = gym.make(ID)
    model = stable_baselines3.SAC("MlpPolicy", gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1)), seed=0)
    with pytest.raises(InputError, match="would differ from its own"):
        export_policy(model, env.task)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"activation_fn": torch.nn.ELU}, "activation for a policy file: 'ELU'; choose from: Tanh, ReLU"),
        ({"activation_fn": "Wiggle"}, "activation_fn is a class of torch.nn"),
        ({"clip_range": lambda left: left}, "setting clip_range must be a finite number"),
        ({"gamma": np.nan}, "setting gamma must be a finite number"),
        ({"policy_kwargs": {"colour": 1}}, "cannot start with the settings .*policy_kwargs.*colour"),
        ({"policy_kwargs": {"squash_output": True}}, "cannot start with the settings .*use_sde"),
    ],
)
def test_a_setting_that_cannot_work_is_named_before_anything_is_written(settings, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        train(ID, "ppo", tmp_path / "run", steps=100, settings=SMALL | settings)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["single", "native", "processes"])
def test_a_live_model_warns_on_another_cell_or_task(kind):
    from stable_baselines3.common.vec_env import SubprocVecEnv

    makers = {"single": lambda: gym.make(ID), "native": lambda: battgym.make_sb3_vec(ID, 2)}
    makers["processes"] = lambda: SubprocVecEnv([lambda: gym.make(f"battgym:{ID}")], "spawn")
    model = stable_baselines3.PPO("MlpPolicy", makers[kind](), seed=0)
    assert not battgym.evaluate(model, ID, 1).warnings
    with pytest.warns(ScoreWarning, match=f"trained on {ID}, and is scored on BattCharge-LQT-v0"):
        battgym.evaluate(model, "BattCharge-LQT-v0", 1)
    with pytest.warns(ScoreWarning, match="another cell"):
        battgym.evaluate(model, ID, 1, cell="a123")
    model.env.close()


@pytest.mark.slow
def test_a_run_on_the_dfn_is_validated_on_the_fast_task(monkeypatch):
    from battgym.data.electrochemical.dfn import Dfn

    solves, step = [], Dfn.step
    monkeypatch.setattr(Dfn, "step", lambda *given: solves.append(1) or step(*given))
    policy = battgym.train("BattCharge-Plating-DFN-v0", "ppo", steps=40, settings=SMALL)
    assert len(solves) == policy.about["steps"] == 40 and np.isfinite(policy.about["validation_loss"])
