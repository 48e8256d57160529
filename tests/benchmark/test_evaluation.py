import gymnasium as gym
import numpy as np
import pytest

import battgym

MPC, LQT = "BattCharge-MPC-v0", "BattCharge-LQT-v0"


def test_the_score_is_the_mean_ratio_of_returns_on_the_same_episodes():
    result, oracle = (battgym.evaluate(name, LQT, episodes=3) for name in ("cc", "oracle"))
    assert result.score == pytest.approx(np.mean(oracle.returns / result.returns)) and oracle.score == 1


def test_an_oracle_made_elsewhere_plays_the_evaluated_episodes():
    assert battgym.evaluate(battgym.make_agent("oracle", gym.make(LQT)), LQT, episodes=2).score == 1


def test_an_agent_made_for_something_else_does_not_pass_silently():
    for name in ("ppo", "cc"):
        with pytest.raises(ValueError, match=f"made for {LQT}"):
            battgym.evaluate(battgym.make_agent(name, gym.make(LQT)), MPC)
    with pytest.warns(UserWarning, match="other keywords"):
        battgym.evaluate(battgym.make_agent("cccv", gym.make(MPC, cell="a123")), MPC, episodes=1)


@pytest.mark.parametrize(("agent", "keywords"), [(3, {}), ("cc", {"seeds": 5}), ("cc", {"max_episode_steps": 5})])
def test_bad_arguments_are_refused(agent, keywords):
    with pytest.raises(ValueError, match=next(iter(keywords), "an agent is")):
        battgym.evaluate(agent, LQT, **keywords)


@pytest.mark.slow
def test_a_model_trained_under_vec_normalize_gets_normalised_observations(tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    from battgym.benchmark.entrants import entrants_for

    venv = VecNormalize(battgym.make_sb3_vec(MPC, 8, seed=0))
    model = PPO("MlpPolicy", venv, n_steps=16, seed=0).learn(128)
    by_hand = battgym.evaluate(lambda seen: model.predict(venv.normalize_obs(seen), deterministic=True)[0], MPC, 1)
    assert battgym.evaluate(model, MPC, 1).returns == by_hand.returns
    model.save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="VecNormalize"):
        entrants_for(str(tmp_path / "model.zip"), venv.task)
    with pytest.raises(ValueError, match="other spaces"):
        battgym.evaluate(tmp_path / "model.zip", "DCMotor-Speed-v0")
