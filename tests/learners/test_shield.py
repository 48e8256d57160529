"""The shield's search, calibration and training, and all the ways to play behind it."""

import json
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import TransformObservation

import battgym
from battgym.agents._gated_policy import GatedPolicy
from battgym.agents.agent import Replay
from battgym.agents.batches import play_batch
from battgym.agents.episode import play
from battgym.agents.policy import load_policy
from battgym.agents.seeds import FURTHER_SEEDS
from battgym.agents.shield import GuardedLimits, Shield
from battgym.baselines.catalog import control_ids
from battgym.cli import main
from battgym.control.gated import InputScaling, Shape
from battgym.envs.batch import started
from battgym.learners.shield import guarded_limits_of
from battgym.learners.shield.calibration import CAUTIOUS_MARGIN, margins_for
from battgym.learners.shield.practice import Rooms
from battgym.players._shielding import ShieldedBatch
from battgym.wrappers import CompressReward, ShieldActions

ID = "BattCharge-Plating-v0"
slow = pytest.mark.slow


def full_current(observation):
    return np.ones(1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A shield from a short run."""
    folder = tmp_path_factory.mktemp("shield")
    battgym.train(ID, "shield", steps=1_200_000, out=folder)
    return folder


def with_linear_rooms(slopes, levels):
    """Its rooms are level + slope × action, each with a spread of 0.1 and a margin of two spreads."""
    shape, count = Shape(1, 1, 1, 1, 1, False), len(slopes)
    trunk = GatedPolicy(shape, InputScaling(1, 1), [np.zeros(each) for each in shape.matrices], [0], {})
    means = [[slope / 3, level - 30 * slope / 3] for slope, level in zip(slopes, levels, strict=True)]
    head = [[1, 0, 30]], means + [[0, np.log(0.1)]] * count  # so far from zero, SiLU is linear
    return Shield(trunk, head, GuardedLimits("ab"[:count], [-1, 1][:count], 1.0), [2] * count)


@slow
@pytest.mark.parametrize(
    ("slopes", "levels", "wanted", "expected"),
    [
        ([-1], [0.6], [1, 0.3, -1], [0.4, 0.3, -1]),
        ([-1], [-0.5], [1, -0.9], [-0.7, -0.9]),  # the last action is not safe any more
        ([-1, 2], [0.6, 0.8], [1, -1], [0.4, -0.3]),
        ([-1, 1], [-2, 3], [0.5], [-1]),  # nothing is safe, on the first limit's account
        ([-1, 1], [3, -2], [0.5], [1]),
    ],
)
def test_it_takes_the_nearest_safe_action_or_else_the_fallback(slopes, levels, wanted, expected):
    found = with_linear_rooms(slopes, levels).nearest_safe(np.zeros((len(wanted), 1)), wanted)
    assert found[:, 0] == pytest.approx(expected, abs=0.003)


def test_margins_break_the_asked_share_of_new_episodes():
    rng = np.random.default_rng(0)
    trials = np.array([rng.normal(1, [[1], [2]], (2, 20_000)), np.broadcast_to([[3], [1]], (2, 20_000))])
    margins = margins_for(trials, 0.02)
    broken = rng.normal(1, [[1], [2]], (2, 200_000)) > margins[:, None]
    assert broken.mean(axis=1) == pytest.approx([0.015, 0.005], rel=0.2)
    assert margins_for(np.ones((2, 2, 10)), 0.02).tolist() == [CAUTIOUS_MARGIN] * 2


@pytest.mark.parametrize("env_id", control_ids())
def test_every_task_declares_its_fallbacks(env_id):
    task = gym.make(env_id).task
    guarded = guarded_limits_of(task)
    assert guarded.limits and guarded.wanted == (1 if env_id == ID else None)
    assert np.size(guarded.fallbacks) == len(guarded.limits) * len(task.actions)


def test_looking_ahead_gives_the_least_room_under_the_fallback_and_leaves_the_episode_alone():
    env = gym.make("DCMotor-Shaft-v0")
    (batch, _), actions = started(env.task, [3]), np.repeat([[0.5], [0.0]], [4, 12], axis=0)
    results = [batch.step(action[None])[1] for action in actions[:4]][-1]
    before, eased = batch.rows.copy(), Rooms(env.task, guarded_limits_of(env.task), 12).after(batch, results)
    torques = np.abs(play(env, Replay(actions), 3).trace["shaft_nm"][4:17])
    assert 40 * np.sinh(eased[0, 0]) == pytest.approx(95 - torques.max()) and torques.argmax() > 0
    assert before.tobytes() == batch.rows.tobytes()


@slow
def test_a_short_run_charges_well_and_safely(folder):
    result, report = battgym.evaluate(folder, ID, episodes=20), battgym.audit(folder, ID, episodes=500)
    assert result.score > 0.8 and report.violation_rate < 0.03


@slow
@pytest.mark.parametrize("agent", ["random", "sac", full_current])
def test_any_agent_is_safer_behind_it_and_results_count_the_interventions(folder, agent):
    alone, behind = (battgym.evaluate(each, ID, episodes=20) for each in (agent, battgym.shielded(agent, folder)))
    assert behind.violation_rate <= 0.05 and "shielded_percent" not in alone.figures
    if agent == "sac":
        assert behind.figures["shielded_percent"] < 40 and behind.score > alone.score - 0.03
    else:
        assert behind.figures["shielded_percent"] > 50 and alone.violation_rate == 1


@slow
def test_every_way_of_playing_behind_it_agrees(folder):
    env, safe = gym.make(ID), battgym.shielded("ppo", folder)
    own_loop = play(env, safe, 7)
    expected, share = own_loop.total_reward, safe.interventions / len(own_loop.rewards)
    result = battgym.evaluate(safe, ID, seeds=[7])
    assert (result.returns[0], result.figures["shielded_percent"]) == pytest.approx((expected, 100 * share))
    assert battgym.evaluate(lambda env: battgym.shielded("ppo", folder), ID, seeds=[7]).figures == result.figures
    batched = ShieldedBatch(battgym.make_agent("ppo", env), load_policy(folder, env.task))
    assert play_batch(env.task, batched, [6, 7]).returns[1] == pytest.approx(expected, rel=1e-3)

    def negated(inner):
        return TransformObservation(inner, np.negative, inner.observation_space)

    plain, wrapped = (battgym.evaluate(battgym.shielded(full_current, folder), ID, 2, wrap=w) for w in (None, negated))
    assert plain.score == wrapped.score


@slow
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_wrapper_guards_one_episode_after_another(folder, mode):
    envs, env = ShieldActions(gym.make_vec(ID, 1, autoreset_mode=mode), folder), gym.make(ID)
    safe = battgym.shielded(full_current, folder)
    expected = [play(env, safe, seed).total_reward for seed in (5, None)]
    envs.reset(seed=5)
    returns = [0.0]
    while len(returns) < 3:
        _, reward, terminated, _, info = envs.step(np.ones((1, 1)))
        returns[-1] += reward[0]
        returns += [0.0] * int(terminated[0])
    assert returns[:2] == pytest.approx(expected, rel=1e-3) and info["shielded"].all()
    with pytest.raises(ValueError, match="inside other wrappers"):
        ShieldActions(CompressReward(gym.make_vec(ID, 1)), folder)
    with pytest.raises(ValueError, match="finite actions"):
        envs.step([[np.nan]])


@slow
def test_the_commands_take_a_shield(folder, capsys):
    def printed(line):
        with pytest.raises(SystemExit, match="0"):
            main([*line.split(), "--shield", str(folder), "--json"])
        return json.loads(capsys.readouterr().out)

    assert printed(f"run {ID} --agent random")["figures"]["shielded_percent"] > 50
    assert printed(f"audit {ID} --agent es --episodes 50")["agent"] == "es behind the shield"
    (task,) = printed(f"leaderboard --env {ID} --agent random --episodes 2")["tasks"]
    rows = {each["agent"]: each for each in task["agents"]}
    assert rows["random"]["safe_score"] == 0 and rows["random+shield"]["safe_score"] > 0.5


@slow
def test_mistakes_are_named(folder, tmp_path):
    battgym.make_agent("es", gym.make(ID)).save(tmp_path / "policy.npz")
    for mistake, cause in [
        (lambda: battgym.shielded("es", tmp_path), "is no shield"),
        (lambda: battgym.evaluate(battgym.shielded("es", folder), "BattCharge-MPC-v0"), f"trained on {ID}"),
        (lambda: battgym.evaluate(battgym.shielded("es", "shield"), "BattCharge-MPC-v0"), "no shield ships"),
        (lambda: battgym.evaluate(battgym.shielded("oracle", folder), ID), "the oracle plays the task itself"),
        (lambda: battgym.train(ID, "shield", settings={"violation_rate": 2}), "violation_rate must"),
        (lambda: battgym.train(ID, "shield", settings={"guards": "random"}), "one episode at a time"),
    ]:
        with pytest.raises(ValueError, match=cause):
            mistake()


@slow
def test_on_a_task_with_no_wanted_action_it_guards_a_policy():
    shaft, settings = "DCMotor-Shaft-v0", {"lookahead": 12, "num_envs": 128}
    shield = battgym.train(shaft, "shield", steps=400_000, settings=settings)
    alone, behind = (battgym.evaluate(each, shaft, 20) for each in ("sac", battgym.shielded("sac", shield)))
    assert behind.violation_rate < alone.violation_rate / 2 and 0 < behind.figures["shielded_percent"] < 60
    with pytest.warns(UserWarning, match="a shield alone only idles"):
        battgym.evaluate(shield, shaft, 1)


@slow
@pytest.mark.parametrize("hardware", [0, 1])
def test_every_shipped_shield_keeps_random_actions_within_the_limits(hardware):
    task, rng = gym.make(ID, hardware=hardware).unwrapped.task, np.random.default_rng(0)
    wild = SimpleNamespace(
        act_on_all=lambda rows: rng.uniform(-1, 1, (len(rows), 1)), reset=lambda: None, keep=lambda _: None
    )
    for seed in range(5):
        guarded = ShieldedBatch(wild, battgym.make_agent("shield", task, training_seed=seed))
        assert np.mean(play_batch(task, guarded, FURTHER_SEEDS).cost > 0) <= 0.01
