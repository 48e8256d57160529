import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import minimize

import battgym
from battgym.agents.episode import play
from battgym.baselines.ev_follow import horizon as following_horizon
from battgym.baselines.ev_follow.gap_guard import guarded
from battgym.baselines.ev_follow.lead_forecast import INPUT, run_traces
from battgym.data.cycle import CYCLES, Cycle, standard_cycle
from battgym.data.lead_runs import lead_runs

pytestmark = pytest.mark.slow
ID = "EVEnergy-Follow-v1"


def trip(speed_mps, grade=0.0):
    return Cycle("trip", np.arange(len(speed_mps), dtype=float), np.array(speed_mps), grade + 0 * np.array(speed_mps))


def test_acc_meets_its_mark_and_mpc_beats_it():
    idm, acc, mpc = (battgym.evaluate(name, ID) for name in ("idm", "acc", "mpc"))
    assert idm.safe_score < 0.79 <= acc.safe_score < mpc.safe_score and mpc.scores.max() < 1
    assert mpc.figures["energy_wh_per_km"] < idm.figures["energy_wh_per_km"] and mpc.figures["least_time_gap_s"] > 1


@pytest.mark.parametrize("name", ["acc", "mpc"])
def test_the_worst_hardware_leads_to_no_collision(name):
    env = gym.make(ID, hardware=1, drivers="held-out")
    agent, worst = battgym.make_agent(name, env), {"gap_offset_m": 0.5, "delay_steps": 0.5, "action_gain": 0.95}
    assert min(play(env, agent, seed, worst).trace["gap_m"].min() for seed in range(8)) > 1


@pytest.mark.parametrize("name", ["acc", "mpc", "narx-mpc"])
def test_no_limit_is_broken_behind_a_standard_cycle(name):
    for cycle in CYCLES:
        env = gym.make(ID, cycle=cycle)
        assert not play(env, battgym.make_agent(name, env), 0).violated, cycle


@pytest.mark.parametrize(
    ("file", "keywords"),
    [
        ("TSDC_tripno_42648_cycle.csv", {}),
        ("CLTC_P.csv", {}),
        ("carculator_driving_cycles.csv", {"column": "CADC", "speed_unit": "km/h"}),
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_limit_is_broken_behind_a_real_trip(measured, file, keywords):
    env = gym.make(ID, cycle=battgym.read_cycle(measured / "cycles" / file, **keywords))
    assert not any(play(env, battgym.make_agent(name, env), 0).violated for name in ("acc", "mpc"))


@pytest.mark.parametrize("wanted", [-1.0, 1.0])
def test_the_guard_alone_keeps_even_a_reckless_car_from_crashing(wanted):
    env = gym.make(ID, cycle="us06")
    observation, ended = env.reset(seed=0)[0], False
    while not ended:
        action = env.task.encode(guarded(env.task, env.task.decode(observation), wanted))
        observation, _, _, ended, info = env.step(action)
        assert info["gap_m"] > 2 + 0.9 * info["speed_mps"] and info["cost"] < 5


def test_idm_settles_at_its_equilibrium_gap():
    env = gym.make(ID, cycle=trip([20.0] * 200), randomize=False)
    gap_m = play(env, battgym.make_agent("idm", env), 0).trace["gap_m"][-1]
    assert gap_m == pytest.approx((4 + 1.5 * 20) / np.sqrt(1 - (20 / 60) ** 4), rel=1e-3)


def test_a_preview_brings_mpc_near_the_oracle():
    blind, seeing = (battgym.evaluate("mpc", ID, episodes=1, preview_s=seconds) for seconds in (0, 10))
    assert seeing.violation_rate == 0 and blind.score + 0.03 < seeing.score < 1


def test_the_horizons_search_finds_what_scipy_finds():
    outlook = battgym.make_agent("mpc", gym.make(ID)).outlook
    lead_mps, nothing = standard_cycle("udds").speed_mps[105:126], np.empty(0)

    def total(later_mps):
        return following_horizon._total(np.append(13.0, later_mps), lead_mps, 35.0, 5, outlook, nothing, nothing)

    ours = following_horizon.best_speeds(np.full(21, 13.0), lead_mps, 35.0, 5, outlook)
    assert total(ours[1:]) == pytest.approx(minimize(total, lead_mps[1:]).fun, abs=0.05)


def test_no_search_through_the_environment_beats_the_oracle_even_by_breaking_limits():
    env = gym.make(ID, cycle=trip([0.0, 3, 6, 9, 12, 12, 9, 5, 1, 0, 0, 2], grade=0.02))
    best = play(env, battgym.make_agent("oracle", env), 0)

    def loss(actions):
        env.reset(seed=0)
        return -sum(env.step(action[None])[1] for action in actions)

    starts = best.actions.ravel(), play(env, battgym.make_agent("acc", env), 0).actions.ravel()
    found = min(minimize(loss, start.astype(float), method="SLSQP", options={"eps": 1e-5}).fun for start in starts)
    assert not best.violated and found > -0.999 * best.total_reward


def test_the_compiled_forecast_is_the_networks_and_beats_the_simple_one_on_other_drivers():
    env = gym.make(ID)
    simple, learned = (battgym.make_agent(name, env) for name in ("mpc", "narx-mpc"))
    seen, errors = env.task.decode(env.reset(seed=0)[0]), []
    for trace in run_traces(lead_runs("held-out")[::4], seed=1):
        speed_mps = trace["lead_speed_mps"]
        for k in range(5, len(speed_mps) - 15, 7):
            now, known_mps = seen._replace(lead_moving_s=trace[INPUT][k]), speed_mps[k - 4 : k + 1]
            forecasts = [np.fmax(agent.forecast_mps(now, known_mps, 5), 0) for agent in (simple, learned)]
            errors.append([each[-1] - speed_mps[k + 5] for each in forecasts])
    assert np.std(errors, axis=0)[1] < 0.97 * np.std(errors, axis=0)[0]
    now, known_mps = seen._replace(lead_moving_s=20.0), speed_mps[16:21]
    assert learned.forecast_mps(now, known_mps, 1) == pytest.approx(learned.model.predict(trace)["lead_speed_mps"][21])
