"""The twin on PyBaMM's DFN: the contract, as far as a slow plant allows, and our model beside it."""

import pickle
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.episode import play
from battgym.data.electrochemical.dfn import Dfn, shared_dfn
from battgym.data.electrochemical.parameters import Source, parameter_values
from battgym.errors import MissingExtraError, ScoreWarning, SolverError

pytestmark = pytest.mark.slow
FAST, DFN = "BattCharge-Plating-v0", "BattCharge-Plating-DFN-v0"
CONTRACT = runpy.run_path(str(Path(__file__).parents[1] / "envs" / "test_contract.py"))
SHORT = {"soc": 0.3, "target_soc": 0.34}


@pytest.mark.parametrize(
    ("rule", "arguments"),
    [
        ("gymnasium_checker_passes", ()),
        ("sb3_checker_passes", ()),
        ("a_seed_fixes_the_episode", ()),
        ("nominal_episodes_do_not_depend_on_the_seed", ()),
        *(("vector_equals_gymnasiums_own_loop_over_single_environments", (each,)) for each in gym.vector.AutoresetMode),
        ("sb3_vec_env_reports_episode_ends", (None,)),
        ("copies_keep_the_running_episode", (lambda env: pickle.loads(pickle.dumps(env)),)),
        ("actions_beyond_the_range_are_clipped", ()),
        ("a_bad_action_raises_and_changes_nothing", (np.nan,)),
        ("returned_arrays_are_never_overwritten", ()),
        ("stepping_needs_a_reset", ()),
        ("info_names_end_in_their_unit", ()),
        ("rendering_draws_the_episode_so_far", ()),
        ("bad_keywords_and_scenarios_name_what_is_valid", ()),
    ],
)
def test_the_contract_holds_on_short_charges(rule, arguments, monkeypatch):
    monkeypatch.setitem(gym.spec(DFN).kwargs, "scenario", SHORT)
    CONTRACT[f"test_{rule}"](DFN, *arguments)


def test_actions_change_neither_the_noise_nor_later_episodes():
    CONTRACT["test_actions_change_neither_the_noise_nor_later_episodes"](DFN)


@pytest.mark.parametrize(("age", "ambient_c"), [(0, 0), (0, 30), (1, 0), (1, 30)])
def test_the_anodes_potential_agrees_near_zero_on_random_currents(age, ambient_c):
    ours, theirs, rng = gym.make(FAST), gym.make(DFN), np.random.default_rng(ambient_c + age)
    began = [env.reset(seed=5, options={"age": age, "ambient_c": ambient_c}) for env in (ours, theirs)]
    assert np.array_equal(began[0][0], began[1][0]) and began[0][1] == began[1][1]
    errors_v, ended = [], False
    while len(errors_v) < 30 and not ended:
        action = rng.uniform(-1, 1, 1)
        while ours.fork().step(action)[4]["voltage_v"] > 4.2:  # as a charger would cut it
            action = 0.9 * (action + 1) - 1
        (_, _, ended, _, info), (_, _, also_ended, _, exact) = ours.step(action), theirs.step(action)
        assert ended == also_ended and info["soc"] == exact["soc"]
        assert info["temperature_c"] == pytest.approx(exact["temperature_c"], abs=0.5)
        if abs(exact["anode_v"]) < 0.02:
            errors_v.append(info["anode_v"] - exact["anode_v"])
    assert len(errors_v) >= 15 and 0 < np.abs(errors_v).max() < 0.007


@pytest.mark.parametrize("name", ["lfp_18650", "nmc_pouch"])
def test_bpx_cells_agree_at_1c_and_0_degrees(measured, name):
    envs = [gym.make(each, cell=measured / "bpx" / f"{name}_cell_BPX.json", randomize=False) for each in (FAST, DFN)]
    design, rows = envs[0].task.design, []
    for env in envs:
        env.reset(options={"ambient_c": 0})
    while True:  # to the goal or the voltage limit
        (*_, ours), (_, _, ended, _, theirs) = (env.step(env.task.encode(design.capacity_ah)) for env in envs)
        rows.append([abs(ours[name] - theirs[name]) for name in ("anode_v", "voltage_v")])
        if ended or theirs["voltage_v"] > design.max_voltage_v:
            break
    anode_errors_v, voltage_errors_v = np.transpose(rows)
    assert len(rows) > 150 and theirs["anode_v"] < 0 and anode_errors_v.max() < 0.01
    # LFP's voltage rises like a wall once its surface is empty, and ours meets that wall late: the last minute differs.
    assert voltage_errors_v[: -6 if name == "lfp_18650" else None].max() < 0.01


def test_an_agent_is_scored_against_the_fast_tasks_oracle():
    on_dfn = battgym.evaluate("oracle", DFN, 1, scenario=SHORT)  # its return must not be taken for the best
    best = battgym.evaluate("oracle", FAST, 1, scenario=SHORT).returns
    assert on_dfn.scores == pytest.approx(best / on_dfn.returns) and on_dfn.env_id == DFN
    made_for_the_fast_task = battgym.make_agent("enkf-mpc", gym.make(FAST))
    result = battgym.evaluate(made_for_the_fast_task, DFN, 1, scenario=SHORT)
    assert result.scores == pytest.approx(best / result.returns) and 0.3 < result.safe_score < 1
    assert not result.warnings


def test_enkf_mpc_does_not_plate_on_a_whole_charge():
    env = gym.make(DFN)
    assert not play(env, battgym.make_agent("enkf-mpc", env), 0).violated


def test_a_solver_failure_says_where_and_changes_nothing(monkeypatch):
    envs = gym.make_vec(DFN, 2, num_threads=2)
    envs.reset(seed=0), envs.step(np.zeros((2, 1)))
    dfn, before = shared_dfn(envs.task.source), pickle.dumps(envs)
    solve = dfn.step
    monkeypatch.setattr(dfn, "step", lambda state, plant, amperes, dt_s: solve(state, plant, amperes**4, dt_s))
    with pytest.raises(SolverError, match="could not solve the DFN at 15 A after 10 s"):
        envs.step([[-0.9], [1.0]])
    monkeypatch.undo()
    assert np.array_equal(envs.step(np.zeros((2, 1)))[0], pickle.loads(before).step(np.zeros((2, 1)))[0])


@pytest.mark.parametrize("algo", ["es", "apg"])
def test_learners_that_compile_the_plant_refuse_it(algo):
    with pytest.raises(ValueError, match="cannot run in compiled code: use BattCharge-Plating-v0"):
        battgym.train(DFN, algo, steps=1000)


def test_other_values_in_pybamms_own_cell_draw_a_warning(monkeypatch):
    def thicker(source):
        values = parameter_values(source)
        values["Separator thickness [m]"] *= 1.01
        return values

    monkeypatch.setattr("battgym.data.electrochemical.dfn.parameter_values", thicker)
    with pytest.warns(ScoreWarning, match="other values for the LG M50"):
        Dfn(Source("lg-m50"))


def test_without_pybamm_the_extra_is_named(monkeypatch):
    monkeypatch.setattr("battgym.errors.find_spec", lambda module: None)
    gym.make(FAST)
    for env_id in (FAST, DFN):
        with pytest.raises(MissingExtraError, match=r"\[pybamm\]"):
            gym.make(env_id, cell="Prada2013")  # it does not load, so it is not in the cache
