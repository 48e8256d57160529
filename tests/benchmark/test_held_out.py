"""EVEnergy-Follow-v1 is trained behind some drivers and scored behind others."""

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.episode import play
from battgym.agents.seeds import TEST_SEEDS
from battgym.errors import ScoreWarning
from battgym.registry import make_for_scoring
from battgym.tasks.trips.road import PLANNED_SPEED

ID, RETIRED = "EVEnergy-Follow-v1", "EVEnergy-Follow-v0"
EXACT = {"scenario": {"speed_scale": 1, "speed_noise_mps": 0}}


def runs_in(speed_mps):
    """Each stretch of ten seconds or more between two stops, in the steps of 0.01 m/s that were recorded."""
    steps = np.round(np.asarray(speed_mps, float) * 100).astype(int)
    pieces = (np.trim_zeros(each) for each in np.split(steps, np.flatnonzero(steps == 0)))
    return {each.tobytes() for each in pieces if len(each) >= 10}


class Watcher(battgym.Agent):
    def __init__(self, env_id):
        self.task, self.lead_mps = gym.make(env_id).unwrapped.task, []

    def act(self, observation):
        self.lead_mps.append(self.task.decode(observation).lead_speed_mps)
        return self.task.encode(0.0)


def all_that_it_can_drive(env):
    return runs_in(env.unwrapped.task.table[:, PLANNED_SPEED])


@pytest.mark.parametrize(("env_id", "share"), [(ID, 0), pytest.param(RETIRED, 1, marks=pytest.mark.slow)])
def test_no_run_of_a_scored_episode_is_in_the_default_environment(env_id, share):
    watcher = Watcher(env_id)
    env = make_for_scoring(env_id, **EXACT)
    for seed in TEST_SEEDS:
        play(env, watcher, seed)
    scored = runs_in(watcher.lead_mps)
    assert len(scored) > 100 and len(scored & all_that_it_can_drive(gym.make(env_id))) == share * len(scored)


@pytest.mark.slow
def test_evaluate_and_the_audit_drive_held_out_runs_and_give_a_factory_the_others():
    watcher, spare = Watcher(ID), []

    def factory(env):
        spare.append(all_that_it_can_drive(env))
        return watcher

    battgym.evaluate(factory, ID, episodes=1)  # the watcher sees noise here, so the audit's episodes are compared
    watcher.lead_mps.clear()
    battgym.audit(factory, ID, episodes=2, fault_episodes=0, **EXACT)  # a failing sensor would hide the run
    seen, training = runs_in(watcher.lead_mps), all_that_it_can_drive(gym.make(ID))
    assert all(each == training for each in spare) and len(seen) > 10 and not seen & training
    assert seen <= all_that_it_can_drive(gym.make(ID, drivers="held-out"))


def test_it_is_the_retired_task_behind_the_same_drivers():
    new, old = (battgym.make_agent("idm", gym.make(each)) for each in (ID, RETIRED))
    assert play(gym.make(ID), new, 3).total_reward == play(gym.make(RETIRED, drivers="training"), old, 3).total_reward


def test_a_score_that_memorising_can_win_carries_a_warning():
    assert battgym.evaluate("es", ID, episodes=1).warnings == ()
    with pytest.warns(ScoreWarning, match="memorising them: use EVEnergy-Follow-v1") as said:
        assert battgym.evaluate(lambda env: battgym.make_agent("idle", env), RETIRED, episodes=2).warnings
    assert len(said) == 1


@pytest.mark.slow
def test_scores_behind_the_training_drivers_and_training_behind_the_others_are_called_out(tmp_path):
    with pytest.warns(ScoreWarning, match="those of training"):
        battgym.evaluate("idle", ID, episodes=1, drivers="training")
    with pytest.warns(ScoreWarning, match="held out for scoring"):
        battgym.train(ID, "es", out=tmp_path, steps=1000, drivers="held-out")
    with pytest.warns(ScoreWarning, match="held out for scoring"):
        battgym.evaluate(tmp_path, ID, episodes=1)
