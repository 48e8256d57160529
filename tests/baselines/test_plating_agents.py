import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

import battgym
from battgym.agents.episode import play
from battgym.agents.seeds import TEST_SEEDS
from battgym.baselines.charge_plating.riding import largest_current, rooms_v
from battgym.baselines.charge_plating.trials import play_all
from battgym.baselines.oracle import best_actions
from battgym.errors import InputError
from battgym.models.electrochemistry.ageing import aged
from battgym.models.electrochemistry.cells import Cells, stacked

ID = "BattCharge-Plating-v0"
AGENTS = ("cccv", "multistage", "mpc", "adaptive-mpc", "enkf-mpc", "narx-mpc")
LOW_READING = {"voltage_offset_v": -0.005}


@pytest.fixture(scope="module")
def env():
    return gym.make(ID)


@pytest.fixture(scope="module")
def best_minutes():
    return -battgym.evaluate("oracle", ID).returns


@pytest.mark.slow
def test_safe_scores(env, best_minutes):
    played = {name: play_all(battgym.make_agent(name, env), TEST_SEEDS) for name in AGENTS}
    safe = {name: np.mean(best_minutes / each.minutes * ~each.violated) for name, each in played.items()}
    assert safe["enkf-mpc"] >= 0.82 and safe["multistage"] >= 0.68 and safe["narx-mpc"] > safe["mpc"]
    assert min(safe.values()) > 0.4 and max(each.violated.sum() for each in played.values()) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "hardware", "least"), [("adaptive-mpc", 0, 0.79), ("multistage", 1, 0.72), ("enkf-mpc", 1, 0.83)]
)
def test_agents_that_were_tuned_for_their_hardware_hold_on_it(best_minutes, name, hardware, least):
    """The marks are 0.02 below those for 2,000 episodes, since fifty vary by as much."""
    played = play_all(battgym.make_agent(name, gym.make(ID, hardware=hardware)), TEST_SEEDS)
    assert np.mean(best_minutes / played.minutes * ~played.violated) >= least and played.violated.sum() <= 1


@pytest.mark.slow
def test_hardware_gets_its_own_gains_and_policies(env):
    imperfect = gym.make(ID, hardware=1)
    plain, tuned = (battgym.make_agent("enkf-mpc", each) for each in (gym.make(ID, hardware=0), imperfect))
    assert play(imperfect, plain, 0, LOW_READING).violated and not play(imperfect, tuned, 0, LOW_READING).violated
    assert not np.array_equal(*(battgym.make_agent("es", each).weights for each in (env, imperfect)))


@pytest.mark.slow
@pytest.mark.parametrize("name", AGENTS)
def test_a_batch_plays_as_single_episodes_do(env, name):
    agent = battgym.make_agent(name, env)
    together = play_all(agent, [2, 4])
    assert play(env, agent, 4).trace["time_s"][-1] / 60 == pytest.approx(together.minutes[1], rel=1e-3)


def test_full_current_and_idle_score_under_a_tenth():
    assert battgym.evaluate(lambda observation: np.ones(1), ID).score < 0.1
    assert battgym.evaluate("idle", ID, 10).score < 0.1


@pytest.mark.parametrize("seed", TEST_SEEDS[:4])
def test_plating_never_pays(env, seed):
    env.reset(seed=seed)
    best = best_actions(env)

    def outcome(factors):
        twin, total, least_v = env.fork(), 0.0, 1.0
        for action in factors[:, None] * (best + 1) - 1:
            _, reward, ended, _, info = twin.step(action)
            total, least_v = total + reward, min(least_v, info["anode_v"])
            if ended:
                break
        assert ended
        return total, least_v

    steps = np.arange(len(best))
    plain = outcome(np.ones(len(best)))[0]
    bolder = [
        outcome(1 + more * (steps >= share * len(best))) for more in (0.001, 0.02, 0.3) for share in (0, 0.5, 0.97)
    ]
    plated = [total for total, least_v in bolder if least_v < -1e-4]
    assert plated and max(plated) < plain


@pytest.mark.slow
@pytest.mark.parametrize("ambient_c", [15, 32])
def test_a_free_choice_of_every_current_gains_little_on_the_oracle(env, ambient_c):
    """Sequential linear programming for the most charge in the oracle's time."""
    env.reset(seed=1, options={"ambient_c": ambient_c, "age": 0.2, "soc": 0.1})
    episode, cells = env.hidden_episode(), Cells(env.task.config, env.task.table)
    best_a = current_a = 7.5 * (1 + best_actions(env)[:-1, 0].astype(float))
    for reach_a in (1, 1, 0.5, 0.3, 0.1, 0.02, 0.002, 0):
        tried_a = np.vstack([current_a, current_a + 1e-4 * np.eye(len(current_a))])
        states, plants = (np.tile(each, (len(tried_a), 1)) for each in (episode.state, stacked(aged(episode))))
        rooms = []
        for column_a in tried_a.T:
            after = cells.step(states, plants, column_a, 10.0)
            states = after.states
            rooms.extend(rooms_v(env.task, after))
        rooms = np.array(rooms)[np.array(rooms)[:, 0] < 0.1]
        bounds = np.clip(current_a[:, None] + [-reach_a, reach_a], 0, 15) - current_a[:, None]
        move = linprog(-np.ones(len(current_a)), (rooms[:, :1] - rooms[:, 1:]) / 1e-4, rooms[:, 0], bounds=bounds).x
        current_a = current_a if move is None else current_a + move
    assert rooms[:, 0].min() > -1e-5
    assert 0 <= (current_a.sum() - best_a.sum()) / best_a[-1] / len(best_a) < 0.003


def test_the_largest_current_is_found_from_any_guess():
    roots_a = np.array([-1.0, 0.01, 3.0, 3.0, 20.0])
    found_a = largest_current(
        lambda rows, a: np.tanh(roots_a[rows] - a), np.array([5, 9, 0, 15, 1.0]), np.full(5, 15.0), 1e-6
    )
    assert found_a == pytest.approx([0, 0.01, 3, 3, 15], abs=1e-5) and (found_a[1:] <= roots_a[1:]).all()


def test_bad_settings_are_named(env):
    with pytest.raises(InputError, match=r"rates_c takes .* shape \(3, 4\)"):
        battgym.make_agent("multistage", env, rates_c=[1, 2])
    with pytest.raises(InputError, match="members must be a whole number from 13"):
        battgym.make_agent("enkf-mpc", env, members=3)
    with pytest.raises(InputError, match="soft sensor is of the cell 'lg-m50'"):
        battgym.make_agent("narx-mpc", gym.make(ID, cell="Chen2020"))
