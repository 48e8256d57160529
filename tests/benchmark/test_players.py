"""Agents trained behind wrappers get the return that their own library's loop gives them, or a word why not."""

import collections
import json

import gymnasium as gym
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3 as sb3
import torch
import yaml
from gymnasium import wrappers
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import battgym
from battgym.agents.seeds import TEST_SEEDS
from battgym.benchmark.ranking import rank
from battgym.benchmark.reports import write_reports
from battgym.benchmark.runner import run_benchmark

ID = "BattCharge-MPC-v0"


def vector(wrap=lambda env: env, env_id=ID):
    return DummyVecEnv([lambda: wrap(gym.make(env_id))])


def trained(algo, venv, steps=32, seed=0, **more):
    """Barely trained, with weights large enough that every observation matters."""
    kind = getattr(sb3, algo, None) or getattr(sb3_contrib, algo)
    on_policy = algo in ("PPO", "A2C", "TRPO", "RecurrentPPO")
    settings = {"n_steps": 16} if on_policy else {"buffer_size": 1000, "learning_starts": 10**6}
    settings |= {"batch_size": 16} if algo != "A2C" else {}
    policy = "MlpLstmPolicy" if algo == "RecurrentPPO" else "MlpPolicy"
    model = kind(policy, venv, seed=seed, policy_kwargs={"net_arch": [8]}, **settings).learn(steps, **more)
    if on_policy:
        model.policy.action_net.weight.data *= 30
    return model


def own_loop(model, venv):
    """The return of the first test episode, in SB3's way."""
    if normalizer := sb3.common.vec_env.unwrap_vec_normalize(venv):
        normalizer.training = normalizer.norm_reward = False
    venv.seed(TEST_SEEDS[0])
    observed, total, ended, state = venv.reset(), 0.0, [False], None
    while not ended[0]:
        action, state = model.predict(observed, state, deterministic=True)
        observed, reward, ended, _ = venv.step(action)
        total += float(reward[0])
    return pytest.approx(total, rel=1e-5)


def returned(agent, env_id=ID, **keywords):
    return battgym.evaluate(agent, env_id, episodes=1, **keywords).returns[0]


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["PPO", "A2C", "SAC", "TD3", "DDPG", "TQC", "CrossQ", "TRPO", "RecurrentPPO"])
def test_a_plain_file_of_each_algorithm_plays_without_a_warning(algo, tmp_path):
    model = trained(algo, vector())
    model.save(tmp_path / "model.zip")
    trained("PPO", VecNormalize(vector())).env.save(tmp_path / "vecnormalize.pkl")  # another run's
    assert returned(tmp_path / "model.zip") == own_loop(model, vector())


@pytest.mark.slow
@pytest.mark.parametrize("env_id", battgym.ENV_IDS)
def test_an_off_policy_file_shows_whether_it_was_normalised(env_id):
    from battgym.players._sb3 import _shows_vec_normalize

    for steps, cut_off in ((70, None), (40, 20)):  # in mid-episode, and just after an end
        for normalised in (False, True):
            venv = battgym.make_sb3_vec(env_id, 1, max_episode_steps=cut_off)
            model = trained("SAC", VecNormalize(venv, norm_obs=normalised), steps)
            assert _shows_vec_normalize(model, lambda: gym.make(env_id)) == normalised
        model = trained("SAC", venv, steps)
        assert not _shows_vec_normalize(model, lambda: gym.make(env_id))


@pytest.mark.parametrize("algo", ["PPO", "SAC"])
def test_vec_normalize_is_found_or_missed_aloud(algo, tmp_path):
    venv = VecNormalize(vector())
    model = trained(algo, venv, callback=CheckpointCallback(16, tmp_path / "steps", save_vecnormalize=True))
    model.save(tmp_path / "model.zip")
    venv.save(tmp_path / "elsewhere")
    expected = own_loop(model, venv)
    assert returned(model) == expected == returned(tmp_path / "model.zip", normalize=tmp_path / "elsewhere")
    for without in (tmp_path / "model.zip", type(model).load(tmp_path / "model.zip")):
        with pytest.warns(UserWarning, match="VecNormalize.*normalize="):
            assert returned(without) != expected
    assert returned(tmp_path / "model.zip", normalize=False) != expected
    (tmp_path / "elsewhere").rename(tmp_path / "any name.pkl")
    assert returned(tmp_path / "model.zip") == expected
    venv.save(tmp_path / "any name.pkl")
    with pytest.warns(UserWarning, match="not saved at the model's last step"):
        assert returned(tmp_path / "model.zip") == expected
    checkpoint, statistics = (
        tmp_path / "steps" / f"rl_model_{end}" for end in ("16_steps.zip", "vecnormalize_16_steps.pkl")
    )
    assert returned(checkpoint) == returned(checkpoint, normalize=statistics)


def test_stacked_frames_are_refused_until_the_wrapper_is_given():
    venv = VecFrameStack(VecNormalize(vector()), 3)
    model = trained("PPO", venv)
    with pytest.raises(ValueError, match=r"other spaces.*FrameStackObservation\(env, 3, padding_type='zero'\)"):
        returned(model)

    def stack(env):
        return wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 3, padding_type="zero"))

    assert returned(model, wrap=stack) == own_loop(model, venv)


def test_a_rescaled_action_warns_until_the_wrapper_is_given(tmp_path):
    def rescale(env):
        return wrappers.RescaleAction(env, np.float32(0), np.float32(1))

    model = trained("PPO", vector(rescale))
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="RescaleAction.*wrap="):
        returned(tmp_path / "model.zip")
    assert returned(tmp_path / "model.zip", wrap=rescale) == own_loop(model, vector(rescale))


def test_a_cleanrl_stack_of_wrappers_keeps_its_statistics_and_the_tasks_own_return(tmp_path):
    def wrap(env):
        env = wrappers.NormalizeObservation(wrappers.ClipAction(wrappers.RecordEpisodeStatistics(env)))
        env = wrappers.TransformObservation(env, lambda seen: np.clip(seen, -1, 1), env.observation_space)
        return wrappers.TransformReward(wrappers.NormalizeReward(env), lambda reward: np.clip(reward, -1, 1))

    torch.manual_seed(0)
    env, actor = wrap(gym.make(ID)), torch.nn.Sequential(torch.nn.Linear(8, 1), torch.nn.Dropout(0.5))
    for seed in range(5):
        env.reset(seed=seed), env.step(np.array([-0.5]))
    env.env.env.env.update_running_mean = False
    observation, info = env.reset(seed=TEST_SEEDS[0])
    while "episode" not in info:
        observation, *_, info = env.step(actor[0](torch.tensor(observation)).detach().numpy())
    moments = env.get_wrapper_attr("obs_rms")
    np.savez(tmp_path / "moments.npz", mean=moments.mean, var=moments.var)
    for normalize in (env, moments, tmp_path / "moments.npz"):
        assert returned(actor, wrap=wrap, normalize=normalize) == pytest.approx(info["episode"]["r"], rel=1e-5)
    assert actor.training
    with pytest.raises(ValueError, match="new NormalizeObservation.*normalize="):
        returned(actor, wrap=wrap)


def test_a_model_from_behind_normalize_observation_warns(tmp_path):
    model = trained("PPO", vector(wrappers.NormalizeObservation))
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="NormalizeObservation as normalize="):
        returned(tmp_path / "model.zip")
    model.env.envs[0].update_running_mean = False
    assert returned(tmp_path / "model.zip", normalize=model.env) == own_loop(model, model.env)


def test_a_torch_module_without_an_action_gets_a_clear_message():
    for module in (torch.nn.Module(), torch.nn.LSTM(8, 1), torch.nn.Linear(3, 1)):
        with pytest.raises(ValueError, match="torch module gave no action.*give a function"):
            returned(module)


class Reseeding(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=0)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"wrap": lambda env: wrappers.TimeLimit(env, 3)}, "ended the episode early"),
        ({"wrap": Reseeding}, "another episode"),
        ({"wrap": lambda env: gym.make(ID)}, "not make another"),
        ({"wrap": lambda env: None}, "must return"),
        ({"wrap": 3}, "wrap is a function"),
        ({"normalize": "absent.pkl"}, "absent.pkl"),
        ({"normalize": True}, "normalize takes"),
        ({"normalize": {"mean": [0.0], "var": [1.0]}}, "shape"),
    ],
)
def test_wrappers_that_would_change_the_episode_are_refused(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        returned("idle", **keywords)


def test_a_wrapper_that_skips_steps_or_resets_at_the_end_loses_no_reward():
    def steady(observation):
        return np.array([-0.4])

    assert returned(steady, wrap=lambda env: wrappers.MaxAndSkipObservation(env, 4)) == returned(steady)
    assert returned(steady, wrap=wrappers.Autoreset) == returned(steady)


def zoo_folder(folder, seed):
    """As RL Zoo 2 leaves it."""
    config = {"env_wrapper": [{"gymnasium.wrappers.RescaleAction": {"min_action": -2.0, "max_action": 2.0}}]}
    config |= {"frame_stack": 2, "normalize": True}
    with pytest.warns(UserWarning, match="precision"):
        venv = VecFrameStack(VecNormalize(vector(lambda env: wrappers.RescaleAction(env, -2.0, 2.0))), 2)
    model = trained("PPO", venv, seed=seed)
    (folder / ID).mkdir(parents=True)
    (folder / ID / "config.yml").write_text(yaml.dump(collections.OrderedDict(config)))
    (folder / ID / "args.yml").write_text(yaml.dump(collections.OrderedDict(env=ID, env_kwargs=None)))
    model.save(folder / f"{ID}.zip")
    venv.venv.save(folder / ID / "vecnormalize.pkl")
    return own_loop(model, venv)


@pytest.mark.slow
def test_zoo_runs_rank_as_one_agent_and_warnings_stand_in_the_reports(tmp_path):
    expected = [zoo_folder(tmp_path / "ppo" / f"{ID}_{seed}", seed) for seed in (1, 2)]
    trained("PPO", VecNormalize(vector())).save(tmp_path / "bare.zip")
    trained("PPO", vector(env_id="BattCharge-SDRE-v0")).save(tmp_path / "by mistake.zip")
    agents = [f"zoo={tmp_path / 'ppo'}", f"bare={tmp_path}/b*.zip"]
    (contest,) = run_benchmark({ID: {}, "DCMotor-Speed-v0": {}}, agents, 1)
    write_reports([rank(contest)], tmp_path)
    rows = {row["agent"]: row for row in json.loads((tmp_path / "leaderboard.json").read_text())["tasks"][0]["agents"]}
    assert [run[0] for run in rows["zoo"]["returns"]] == expected and not rows["zoo"]["warnings"]
    assert all("VecNormalize" in path.read_text("utf-8") for path in tmp_path.glob("leaderboard.*"))
    assert "by mistake.zip of bare is left out" in (tmp_path / "leaderboard.md").read_text("utf-8")
    with pytest.raises(ValueError, match="several runs"):
        returned(tmp_path / "ppo")
    with pytest.raises(ValueError, match=f"trained on {ID}"):
        returned(tmp_path / "ppo" / f"{ID}_1", "BattCharge-LQT-v0")


def test_a_damaged_file_names_itself(tmp_path):
    trained("PPO", vector()).save(tmp_path / "model.zip")
    battgym.make_agent("ppo", gym.make(ID)).save(tmp_path / "own.npz")
    for path in list(tmp_path.iterdir()):
        whole = path.read_bytes()
        for damaged in (whole[: len(whole) // 2], whole[:200] + bytes(300) + whole[500:], b""):
            path.write_bytes(damaged)
            with pytest.raises(ValueError, match=path.name):
                returned(path)


def test_a_model_that_was_given_another_environment(tmp_path):
    model = trained("SAC", vector())
    model.save(tmp_path / "plain.zip")
    assert returned(sb3.SAC.load(tmp_path / "plain.zip", env=gym.make(ID))) == own_loop(model, vector())
    with pytest.warns(UserWarning, match="statistics are newer"):
        returned(sb3.SAC.load(tmp_path / "plain.zip", env=VecNormalize(vector())))
    halved = battgym.make_sb3_vec(
        ID, wrap=lambda envs: wrappers.vector.TransformAction(envs, lambda action: action / 2)
    )
    with pytest.warns(UserWarning, match="behind TransformAction"):
        returned(trained("PPO", halved))


def test_modules_and_objects_in_their_usual_shapes():
    class Net(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.layer, self.act = torch.nn.Linear(8, 1), torch.nn.Tanh()

        def forward(self, x):
            return self.act(self.layer(x))

    class Controller:
        def reset(self, first_state):
            pytest.fail("nobody knows its argument")

        def predict(self, observation):
            return net(torch.tensor(observation))

    net = Net()
    expected = returned(lambda observation: net(torch.tensor(observation)))
    with pytest.warns(UserWarning, match="reset takes arguments"):
        assert returned(net) == expected == returned(Controller()) == returned(Controller().predict)
    with pytest.raises(ValueError, match="name its first parameter env"):
        returned(lambda e: net)
