"""The plating task on an ensemble, and with the user's own limits."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.episode import play
from battgym.errors import InputError
from battgym.models.electrochemistry.ageing import aged
from battgym.models.electrochemistry.cells import Cells, describe, stacked

ID, DFN_ID, MEASURED = "BattCharge-Plating-v0", "BattCharge-Plating-DFN-v0", "lg-m50-measured"
OWN = {"max_temperature_c": 38, "max_rate_c": 1.2, "max_voltage_v": 4.15}
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::battgym.errors.ScoreWarning")]


@pytest.fixture(scope="module")
def env():
    return gym.make(ID, cell=MEASURED).unwrapped


def test_episodes_draw_every_member_alike_and_never_the_best_fit(env):
    drawn = []
    for seed in range(1280):
        env.reset(seed=seed)
        drawn.append(int(env.hidden_episode().member))
    counts = np.bincount(drawn)
    assert counts[0] == 0 and len(counts) == 65
    assert ((counts[1:] - 20) ** 2 / 20).sum() < 104  # the 99.9% point of χ² with 63 degrees of freedom


@pytest.mark.parametrize("member", [0, 1, 64])
def test_an_episode_plays_its_member_as_that_cell_alone_would(env, drive, member):
    cell = battgym.load_cell(MEASURED)
    alone = Cells.of(*describe(cell.design(member), cell.substeps[member]))
    env.reset(seed=3, options={"member": member})
    states, plant, expected = env.hidden_episode().state.copy(), stacked(aged(env.hidden_episode())), []
    for _ in range(40):
        states, *volts = alone.step(states, plant, 4.0, 10.0)
        expected.append(volts)
    found = drive(env, np.full(40, 4.0), seed=3, member=member)
    assert np.column_stack([found["voltage_v"], found["anode_v"]]) == pytest.approx(np.array(expected), abs=1e-9)


def test_neither_the_scale_nor_the_info_gives_the_member_away(env):
    (one, info), (other, _) = (env.reset(seed=0, options={"member": k, "soc": 0.2}) for k in (1, 2))
    assert "member" not in info and len(one) == gym.make(ID).observation_space.shape[0]
    assert (one != other).nonzero()[0].tolist() == [1, 5]  # the voltage, now and at the start


def test_a_batch_and_a_pickle_play_as_a_single_environment(env):
    envs, action = gym.make_vec(ID, 3, cell=MEASURED), np.array([-0.5], np.float32)
    envs.reset(seed=10)
    env.reset(seed=12)
    copied = pickle.loads(pickle.dumps(env))
    for _ in range(5):
        expected = env.step(action)[0]
        assert (envs.step(np.tile(action, (3, 1)))[0][2] == expected).all()
        assert (copied.step(action)[0] == expected).all()


@pytest.mark.parametrize("member", [2, 40])
def test_the_oracle_rides_the_anode_of_the_member_itself(member):
    result = battgym.evaluate("oracle", ID, 2, cell=MEASURED, scenario={"member": member, "ambient_c": 5})
    assert result.violation_rate == 0
    assert 0 <= result.figures["least_anode_mv"] < 0.1


def test_a_model_based_agent_acts_alike_on_alike_readings_whatever_the_member(env):
    first = env.reset(seed=0, options={"member": 1})[0]
    actions = []
    for member in (1, 2):
        env.reset(seed=0, options={"member": member})
        actions.append([battgym.make_agent(name, env).act(first) for name in ("mpc", "adaptive-mpc", "enkf-mpc")])
    assert np.array_equal(*actions)


def test_a_member_agrees_with_pybamms_dfn_of_it(drive):
    """That also tests its BPX file, and the series resistance."""
    fast, fine = (
        drive(gym.make(each, cell=MEASURED).unwrapped, np.full(90, 4.0), member=7, ambient_c=15)
        for each in (ID, DFN_ID)
    )
    for name, tolerance in (("voltage_v", 0.006), ("anode_v", 0.004), ("temperature_c", 0.3)):
        assert fast[name] == pytest.approx(fine[name], abs=tolerance), name


def test_the_usual_limits_by_name_are_the_released_task():
    named = gym.make(ID, max_temperature_c=45, max_rate_c=3, max_voltage_v=4.2).unwrapped.task
    assert named.digest == gym.make(ID).unwrapped.task.digest and not named.has_other_cell


def test_cost_rooms_observation_and_picture_follow_the_limits():
    env = gym.make(ID, randomize=False, scenario={"ambient_c": 35, "soc": 0.4}, **OWN).unwrapped
    trace = play(env, _Full(), 0).trace
    assert trace["current_a"].max() == pytest.approx(6.0)
    beyond = [-trace["anode_v"] / 0.01, (trace["voltage_v"] - 4.15) / 0.02, trace["temperature_c"] - 38]
    assert max(beyond[1]) > 0 and max(beyond[2]) > 0
    assert trace["cost"][1:] == pytest.approx(np.maximum(beyond, 0).sum(axis=0)[1:])
    assert [panel.limits[0] for panel in env.task.panels(trace)] == pytest.approx([6.0, 4.15, 38, 0])
    observed, info = env.reset()
    assert env.task.room(info)["temperature_c"] == 3 and observed[8] == 1


class _Full(battgym.Agent):
    def act(self, observation):
        return np.ones(1, np.float32)


@pytest.mark.parametrize("agent", ["oracle", "multistage", "mpc", "adaptive-mpc", "enkf-mpc", "narx-mpc"])
def test_the_baselines_keep_the_limits_and_come_near_them(agent):
    env = gym.make(ID, scenario={"ambient_c": 33, "cooling_w_per_m2_k": 15}, **OWN).unwrapped
    trace = play(env, battgym.make_agent(agent, env), 1).trace
    assert 37 < trace["temperature_c"].max() <= 38
    assert trace["voltage_v"].max() <= 4.15 and trace["current_a"].max() <= 6.0 + 1e-6
    assert trace["soc"][-1] == pytest.approx(0.8)


def test_an_export_follows_the_limits(tmp_path):
    battgym.export("multistage", tmp_path, ID, **OWN)
    header = (tmp_path / "controller.h").read_text()
    assert "at most 4.15 V" in header and "at most 38 degC" in header and "0 to 6 (A)" in header
    assert all(row.endswith(",38") or ",38.0" in row for row in (tmp_path / "protocol.csv").read_text().split()[1:])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"max_rate_c": 0}, "max_rate_c"),
        ({"max_rate_c": "fast"}, "max_rate_c"),
        ({"max_rate_c": 0.1}, "takes over the task's 4 h"),
        ({"max_temperature_c": 318}, "max_temperature_c"),
        ({"max_temperature_c": 35, "scenario": {"ambient_c": 40}}, "ambient_c"),
        ({"max_voltage_v": 4.5}, "max_voltage_v"),
        ({"max_voltage_v": 4.0}, "cannot reach; raise max_voltage_v, or lower target_soc"),
        ({"cell": MEASURED, "scenario": {"member": 65}}, "unknown member 65"),
        ({"cell": battgym.load_cell("3rc")}, "has no anode"),
    ],
)
def test_what_cannot_work_is_refused(keywords, message):
    with pytest.raises(InputError, match=message):
        gym.make(ID, **keywords)


def test_a_task_of_a_circuit_refuses_an_ensemble():
    with pytest.raises(InputError, match="needs an equivalent circuit"):
        gym.make("BattCharge-SDRE-v0", cell=MEASURED)
