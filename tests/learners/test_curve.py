"""A learning curve stands beside a baseline on the same episodes."""

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.batches import play_batch
from battgym.agents.seeds import SELECTION_SEEDS
from battgym.baselines.catalog import control_ids
from battgym.baselines.task_baselines import gains_for, shipped_folder, shipped_place
from battgym.files import read_json
from battgym.learners.learner import BASELINE_FILE, Learner, safe_loss
from battgym.learners.settings import settings_for
from battgym.learners.shield import ShieldLearner
from battgym.registry import HARDWARE_IDS

ID = "BattCharge-Plating-v0"


def baselines(env_id, spent_s=0, **keywords):
    return Learner(env_id, "es", {}, keywords, 0, 1).baselines(spent_s)


@pytest.mark.parametrize(("env_id", "hardware"), [*((i, 0) for i in control_ids()), *((i, 1) for i in HARDWARE_IDS)])
def test_each_task_has_a_classical_baseline_with_todays_gains(env_id, hardware):
    task = gym.make(env_id, hardware=hardware).task
    stored = read_json(shipped_folder(shipped_place(task)) / BASELINE_FILE, "baseline", 1)
    assert stored["gains"] == gains_for(task, stored["agent"]), "run baselines/validate_baselines.py"
    assert baselines(env_id, hardware=hardware) == {stored["agent"]: stored["loss_by_episodes"]["256"]}


@pytest.mark.slow
def test_the_stored_loss_is_what_the_agent_does():
    ((name, loss),), env = baselines(ID).items(), gym.make(ID)
    played = play_batch(env.task, battgym.make_agent(name, env), SELECTION_SEEDS)
    assert safe_loss(-played.returns, played.cost > 0) == pytest.approx(loss, rel=0.01)
    # On a scenario that is all but the same, a long run plays that agent anew.
    played_anew = baselines(ID, 60, scenario={"target_soc": 0.8001})
    assert played_anew == {f"{name}, not retuned": pytest.approx(loss, rel=0.02)}


@pytest.mark.slow
def test_a_shields_baseline_is_from_the_fewer_episodes_of_its_curve():
    task = gym.make(ID).task
    learner = ShieldLearner(ID, "shield", settings_for(task, "shield", {}), {}, 0, 1)
    ((name, loss),) = learner.baselines(0).items()
    played = play_batch(task, battgym.make_agent(name, task), learner.selection_seeds)
    assert safe_loss(-played.returns, played.cost > 0) == pytest.approx(loss, rel=0.01)


def test_on_another_scenario_a_short_runs_baseline_is_to_do_nothing():
    idle = battgym.evaluate("idle", "BattCharge-SDRE-v0", episodes=1, randomize=False)
    assert baselines("BattCharge-SDRE-v0", randomize=False) == {"idle": pytest.approx(-np.mean(idle.returns))}
