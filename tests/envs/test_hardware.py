"""Named limits, and the errors of real hardware, on every control task."""

import copy
import pickle
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import battgym
from battgym.agents.episode import play
from battgym.baselines.catalog import control_ids
from battgym.baselines.task_baselines import margin_of
from battgym.envs.limits import Limit
from battgym.envs.rollouts import rollouts
from battgym.envs.task import Task

PLATING = "BattCharge-Plating-v0"
# Each task's hardware has a kernel of its own to compile. In the quick suite, the audit's small task stands for them.
EVERY_ID = [pytest.param(each, marks=pytest.mark.slow) for each in control_ids()]


def run(env, actions, seed=3, **options):
    """Observations and infos, from the reset on."""
    steps = [env.reset(seed=seed, options=options)]
    steps += [(observed, info | {"reward": reward}) for observed, reward, *_, info in map(env.step, actions)]
    return np.array([observed for observed, _ in steps]), [info for _, info in steps]


def gentle(env, steps=12):
    idle = battgym.make_agent("idle", env).act(None)
    return 0.6 * idle + np.random.default_rng(0).uniform(-0.2, 0.2, (steps, len(idle)))


def physical(env, observed):
    middle, half = env.task.observation_scale
    return dict(zip((each.name for each in env.task.observations), (middle + half * observed).T, strict=True))


@pytest.mark.parametrize("env_id", control_ids())
def test_the_rooms_add_up_to_the_cost(env_id):
    """Held extremes break every limit, those on the episode's end too."""
    scenario = {"soc": 0.31} if env_id in ("EVEnergy-Cycle-v0", "EVEnergy-Thermal-v0") else {}
    envs, rng = gym.make_vec(env_id, 24, scenario=scenario), np.random.default_rng(0)
    envs.reset(seed=0)
    task, levels, broken = envs.task, np.linspace(-1, 1, 24)[:, None], set()
    for k in range(1900):
        jumps = rng.uniform(-1, 1, envs.action_space.shape) * (np.arange(24) % 3 == 1)[:, None]
        held = -np.sign(levels) if 400 < k < 500 else levels  # the motor's limit binds only in braking from speed
        swept = np.where(np.arange(24)[:, None] % 3 == 2, np.cos(k / 50) * levels, held)
        *_, terminated, truncated, info = envs.step(swept + jumps)
        rooms = task.room(info, k % 2 and (terminated | truncated))
        cost = sum(np.fmax(-rooms[each.name], 0) / each.unit for each in task.named_limits)
        assert np.allclose(cost, info["cost"], rtol=1e-9, atol=1e-9)
        broken |= {name for name, room in rooms.items() if (room < 0).any()}
    assert broken == {each.name for each in task.named_limits}


def test_a_users_named_limit_gives_the_learners_their_margin():
    class Warm(Task):
        env_id = "Warm-v0"
        named_limits = [Limit("temperature_c", lambda info, config: 40.0 - info.temperature_c, unit=2.0, margin=1.0)]

    costs = [margin_of(Warm())(SimpleNamespace(temperature_c=each), None) for each in (38.0, 39.5, 43.0)]
    assert costs == [0, 0.25, 2] and margin_of(type("Bare", (Task,), {"env_id": "Bare-v0"})()) is None


def test_a_single_environments_room_is_in_physical_units():
    env = gym.make(PLATING)
    info = run(env, gentle(env))[1][-1]
    expected = [info["anode_v"], 4.2 - info["voltage_v"], 45 - info["temperature_c"], 1 - 120 / 14400]
    assert env.task.room(info) == pytest.approx(
        dict(zip(["anode_v", "voltage_v", "temperature_c", "final_soc"], expected, strict=True))
    )


@pytest.mark.parametrize("env_id", EVERY_ID)
def test_with_its_errors_set_to_none_the_second_kernel_is_the_first_bit_for_bit(env_id):
    plain, imperfect = gym.make(env_id), gym.make(env_id, hardware=1)
    perfect = {each.name: each.nominal for each in imperfect.task.hardware_errors()}
    (seen, infos), (also_seen, also_infos) = run(plain, gentle(plain)), run(imperfect, gentle(plain), **perfect)
    assert np.array_equal(seen, also_seen) and infos == also_infos
    assert gym.make(env_id, hardware=0).task.digest == plain.task.digest != imperfect.task.digest


@pytest.mark.parametrize("env_id", EVERY_ID)
def test_gain_and_delay_act_as_other_actions_would_and_offsets_change_only_the_observation(env_id):
    env, actions = gym.make(env_id), gentle(gym.make(env_id))
    middle, half = env.task.action_scale
    commanded = middle + half * actions
    made = 0.9 * (0.75 * commanded + 0.25 * np.vstack([0 * middle, commanded[:-1]]))
    (true_seen, truth), (_, infos) = (
        run(env, (made - middle) / half),
        run(env, actions, action_gain=0.9, delay_steps=0.25),
    )
    assert all(one == pytest.approx(other, rel=1e-9, abs=1e-9) for one, other in zip(infos, truth, strict=True))
    for error in env.task.hardware_errors()[2:]:
        seen, infos = run(env, (made - middle) / half, **{error.name: error.default[1]})
        assert infos == truth and not np.array_equal(seen, true_seen)


@pytest.mark.slow
def test_a_charger_sees_its_own_command_and_its_sensors_offsets_in_all_that_follows_from_them():
    env, actions = gym.make(PLATING), np.full((10, 1), -0.2)  # 6 A
    options = {"soc": 0.63, "ambient_c": 42, "action_gain": 1.02}  # near both limits, where the rooms are not clipped
    (seen, infos), (off, _) = (
        run(env, actions, **options),
        run(env, actions, **options, voltage_offset_v=-0.003, temperature_offset_k=0.5),
    )
    seen, off = physical(env, seen), physical(env, off)
    assert infos[-1]["current_a"] == pytest.approx(6.12) and seen["current_a"][1:] == pytest.approx(6, abs=1e-5)
    assert seen["charge_ah"] == pytest.approx(6 * np.arange(11) / 360, abs=1e-6)
    shifts = {"voltage_v": -0.003, "first_voltage_v": -0.003, "voltage_room_v": 0.003}
    shifts |= {"temperature_c": 0.5, "first_temperature_c": 0.5, "temperature_room_k": -0.5}
    assert {name: off[name][-1] - seen[name][-1] for name in seen} == pytest.approx(
        dict.fromkeys(seen, 0) | shifts, abs=1e-5
    )


@pytest.mark.slow
def test_errors_are_uniform_within_a_multiple_of_the_tolerances_and_leave_the_seeds_episode_alone():
    plain, imperfect = gym.make_vec(PLATING, 2000), gym.make_vec(PLATING, 2000, hardware=2)
    plain.reset(seed=0), imperfect.reset(seed=0)
    drawn, usual = imperfect._batch.episodes, plain._batch.episodes
    assert all(np.array_equal(drawn[name], usual[name]) for name in usual.dtype.names)
    for name, low, span in (
        ("voltage_offset_v", -0.01, 0.02),
        ("temperature_offset_k", -2, 4),
        ("action_gain", 0.96, 0.08),
    ):
        assert stats.kstest(drawn[name], stats.uniform(low, span).cdf).pvalue > 0.01
        assert all(abs(np.corrcoef(drawn[name], usual[each])[0, 1]) < 0.07 for each in ("soc", "ambient_c", "age"))


@pytest.mark.slow
def test_an_error_may_be_set_in_mid_episode_and_survives_a_copy():
    env, envs = gym.make(PLATING), gym.make_vec(PLATING, 2)
    expected = run(env, gentle(env))[1]
    run(env, gentle(env)[:5]), envs.reset(seed=3)
    env.scenario = envs.scenario = {"action_gain": 0.5}
    for twin in (pickle.loads(pickle.dumps(env)), copy.deepcopy(env), env):
        assert twin.step(gentle(env)[5])[4]["anode_v"] == expected[6]["anode_v"]
        assert run(twin, [[1.0]])[1][1]["current_a"] == 7.5
    envs.reset(options={"reset_mask": np.array([False, True])})
    assert envs.step(np.ones((2, 1)))[4]["current_a"].tolist() == [15, 7.5]


@pytest.mark.parametrize("env_id", EVERY_ID)
def test_the_oracle_plays_without_errors(env_id):
    plain, imperfect = (battgym.evaluate("oracle", env_id, 2, hardware=level) for level in (0, 1))
    assert imperfect.returns.tolist() == plain.returns.tolist() and imperfect.safe_score == 1


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [PLATING, "EVEnergy-Thermal-v0"])
def test_single_vector_and_compiled_rollouts_meet_the_same_errors(env_id):
    env, envs = gym.make(env_id, hardware=1), gym.make_vec(env_id, 70, hardware=1, num_threads=2)
    envs.reset(seed=0)
    together = [envs.step(np.tile(action, (70, 1)))[0][3] for action in gentle(env)]
    assert np.array_equal(together, run(env, gentle(env))[0][1:])
    policy = battgym.make_agent("es", env)
    compiled = rollouts(env.task, policy.network, policy.weights, [3, 4]).returns[0]
    assert compiled == pytest.approx([play(env, policy, seed).total_reward for seed in (3, 4)], rel=1e-3)


@pytest.mark.slow
def test_the_dfn_gets_the_applied_current():
    env = gym.make("BattCharge-Plating-DFN-v0")
    halved = run(env, [[0.0], [0.0]], action_gain=0.5, delay_steps=0.5)[1][-1]
    assert halved == pytest.approx(run(env, [[-0.75], [-0.5]])[1][-1])


@pytest.mark.parametrize(
    ("env_id", "keywords", "cause"),
    [
        (PLATING, {"hardware": -1}, "hardware must be a number from 0 to 10"),
        (PLATING, {"scenario": {"delay_steps": 2}}, "delay_steps must be a number from 0 to 1"),
        (PLATING, {"scenario": {"gap_offset_m": 0}}, "unknown scenario name.*voltage_offset_v"),
        ("BattSOC-Estimate-v0", {"hardware": 1}, "has no actuator"),
    ],
)
def test_a_wrong_setting_is_named(env_id, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(env_id, **keywords)
