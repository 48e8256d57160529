import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.episode import play
from battgym.agents.seeds import TEST_SEEDS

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


def test_the_safe_score_counts_an_episode_with_a_violation_as_zero():
    result, env = battgym.evaluate("random", MPC, episodes=8), gym.make(MPC)
    broke = np.array([play(env, battgym.make_agent("random", env), seed).trace["cost"].any() for seed in result.seeds])
    assert 0 < broke.sum() < 8 and result.violation_rate == broke.mean() and result.scores.min() > 0
    assert result.safe_scores.tolist() == (result.scores * ~broke).tolist()
    assert result.safe_score == pytest.approx(result.scores[~broke].sum() / 8)
    assert battgym.evaluate("ekf", "BattSOC-Estimate-v0", episodes=1).safe_score is None


@pytest.mark.slow
def test_a_policy_warns_on_another_cell_or_cycle_but_not_on_another_scenario():
    with pytest.warns(UserWarning, match="another cell"):
        assert battgym.evaluate("ppo", MPC, episodes=1, cell="3rc").warnings
    with pytest.warns(UserWarning, match="another cell, cycle"):
        battgym.make_agent("sac", gym.make("EVEnergy-Thermal-v0", cycle="nedc"))
    battgym.make_agent("ppo", gym.make(MPC, scenario={"soc": 0.2}))
    battgym.make_agent("ppo", gym.make("DCMotor-Speed-NARX-v0"))


class Ramp:
    def __init__(self):
        self.reset()

    def reset(self):
        self.level = 0.0

    def __call__(self, observation):
        self.level -= 0.02
        return np.array([max(self.level, -0.6)])

    def predict_one(self, observation):
        return self(observation)


class PredictingRamp(Ramp):
    def predict(self, observation, deterministic):
        return self(observation), None


def test_any_agent_with_a_reset_is_reset_and_a_class_is_a_factory():
    alone = [battgym.evaluate(Ramp(), MPC, seeds=[seed]).returns[0] for seed in TEST_SEEDS[:3]]
    for agent in (Ramp(), Ramp().predict_one, PredictingRamp(), Ramp, lambda env: Ramp()):
        assert battgym.evaluate(agent, MPC, episodes=3).returns.tolist() == alone


def test_a_factory_leaves_the_callers_random_state_alone():
    np.random.seed(5)
    battgym.evaluate(lambda env: lambda observation: np.random.uniform(-1, 0, 1), MPC, episodes=1)
    assert np.random.rand() == np.random.RandomState(5).rand()


def test_to_beat_the_oracle_by_a_stronger_actuator_shows_no_fault_in_it():
    """So short a charge reaches no limit, and full current is the optimum."""
    scenario = {"soc": 0.05, "target_soc": 0.1, "ambient_c": 35, "action_gain": 1.02}
    result = battgym.evaluate(lambda _: [1.0], "BattCharge-Plating-v0", 1, randomize=False, scenario=scenario)
    assert result.score == pytest.approx(1.02) and not result.warnings
