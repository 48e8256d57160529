"""Programs that were written against a release keep working: each of its modules, names, arguments and flags."""

import gzip
import json
import pickle
import re
import runpy
import subprocess
import sys
from functools import reduce
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path
from unittest import mock

import grimp
import gymnasium as gym
import numpy as np
import pytest

from battgym.moved import MOVED

FORMATS = Path(__file__).with_name("formats")
RECORDER = runpy.run_path(str(FORMATS / "record_names.py"))
RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted((FORMATS / "names").glob("*.json"))}

# Helpers of 0.1.0 that 0.2.0 deleted, or gave other arguments. Both are released, so nothing may ever be added here.
DELETED_BY_0_2 = {
    "baselines.catalog": "CLASSICAL SURROGATE",
    "baselines.ev_energy": "Mpc.aim HierarchicalMpc.aim",
    "baselines.oracles": "SOLVERS",
    "baselines.oracles.shooting": "voltage_tracking_plans health_charging_plans motor_plans",
    "baselines.rl.learner": "training_env new_model anneal validation_loss",
    "baselines.rl.shaping": "Reading POTENTIALS GUIDANCE Shaped.step_wait",
    "benchmark.entrants": "build_agent",
    "data.clock": "read_seconds",
    "envs.drawing": "to_pixels",
    "papers.ev_models": "model_tests sindy_test",
    "papers.tudoroiu": "estimate",
    "papers.tudoroiu_motor": "motor_tests",
    "papers.yan": "SLOWEST_C FASTEST_C saving_percent",
}
RESHAPED_BY_0_2 = {
    "baselines.rl.shaping": "Shaped",
    "benchmark.ranking": "Row Board Overall",
    "benchmark.referee": "Match dismiss_children",
    "cli.fit_cell": "fit_cell_command",
    "cli.leaderboard": "leaderboard_command",
    "cli.run": "run_command",
    "cli.train": "train_command",
    "data.alignment": "start_charges_ah",
    "data.circuit_fit": "CircuitFit",
    "data.clock": "in_order",
    "data.headers": "rank",
    "data.layout": "Layout",
    "data.splines": "belief cell",
    "data.thermal_fit": "fit_thermal",
}


def listed(table):
    return {(f"battgym.{module}", name) for module, names in table.items() for name in names.split()}


def takes_every_call(now, then):
    """Both as `record_names.arguments` writes them."""
    now, then = now.split(), then.split()
    by_place = [[each.rstrip("=") for each in side if each[0] != "*"] for side in (now, then)]
    names = [{each.strip("*=") for each in side} for side in (now, then)]
    required = [
        {each.lstrip("*") for each in side if each[-1] != "=" and each[:2] not in ("**", "..")} for side in (now, then)
    ]
    return by_place[0][: len(by_place[1])] == by_place[1] and names[0] >= names[1] and required[0] <= required[1]


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_of_a_release_is_there_and_takes_its_arguments(release):
    missing, reshaped = set(), set()
    for module, names in RELEASES[release]["modules"].items():
        found = import_module(module)
        for name, then in names.items():
            try:
                thing = reduce(getattr, name.split("."), found)
            except AttributeError:
                missing.add((module, name))
                continue
            now = RECORDER["arguments"](thing) or ""
            renamed = getattr(thing.__init__ if isinstance(thing, type) else thing, "new_by_old", {})
            forms = [then, re.sub(r"\w+", lambda word, renamed=renamed: renamed.get(word[0], word[0]), then or "")]
            if then is not None and not any(takes_every_call(now, each) for each in forms):
                reshaped.add((module, name))
    assert missing == (listed(DELETED_BY_0_2) if release == "0.1.0" else set())
    assert reshaped == (listed(RESHAPED_BY_0_2) if release == "0.1.0" else set())


@pytest.mark.parametrize("release", RELEASES)
def test_every_flag_of_a_release_is_there(release):
    now = RECORDER["flags"]()
    assert all(set(flags) <= set(now[command]) for command, flags in RELEASES[release]["flags"].items())


def test_the_table_holds_only_released_modules():
    released = {module for release in RELEASES.values() for module in release["modules"]}
    assert {f"battgym.{module}" for module in MOVED} <= released


def test_each_form_of_import_finds_the_same_object_in_a_new_process():
    program = """
from battgym.baselines.plating.charger import *
from battgym.envs import plating
import battgym.baselines.rl.policy as policy, battgym
from battgym.data.cell_log import read_cell_log
from battgym.baselines.charge_plating import charger
assert Charger is charger.Charger and plating.Plating is battgym.tasks.charge_plating.Plating
assert policy.Policy is battgym.baselines.policy.Policy is battgym.agents.policy.Policy
assert read_cell_log is battgym.read_cell_log
assert battgym.baselines.oracles.shooting.Shooting is battgym.baselines.shooting.Shooting
assert battgym.baselines.charge_plating.charger is charger
"""
    subprocess.run([sys.executable, "-W", "error", "-c", program], check=True)


@pytest.mark.slow
def test_a_program_of_0_1_0_makes_its_own_report():
    from battgym.baselines.rl.training import tuned_settings
    from battgym.benchmark.page import html_page
    from battgym.benchmark.sheets import overall_sheet

    from battgym.baselines.catalog import agent_kinds, tuned_gains
    from battgym.benchmark.entrants import as_agent, entrants_for
    from battgym.benchmark.ranking import overall, rank
    from battgym.benchmark.runner import run_benchmark

    lqt, sdre = "BattCharge-LQT-v0", "BattCharge-SDRE-v0"
    boards = [rank(each) for each in run_benchmark({lqt: {}, sdre: {}})]
    assert overall_sheet(overall(boards)).rows[0][0].text == "best classical"
    assert lqt in html_page(boards=boards[:1])
    assert agent_kinds(env_id=sdre)["pid"] == "classical" and set(tuned_gains()[sdre]["pid"]) == {"kp", "ki", "kd"}
    assert tuned_settings(env_id=sdre, algo="ppo")["gamma"] < 1
    assert [each.name for each in entrants_for("pid", task=boards[1].contest.task)] == ["pid"]
    assert as_agent(lambda observation: 0.5).act(None) == 0.5


def test_a_program_of_0_3_0_uses_the_names_of_its_day():
    from battgym.baselines.batches import BatchAgent, Played, play_batch
    from battgym.baselines.shield import Duty, Shield

    import battgym
    from battgym.baselines.charge_plating.protocols import CcCv
    from battgym.baselines.task_baselines import gains_for
    from battgym.envs.loop import episode_dtype
    from battgym.progress import Wait

    class Half(CcCv):
        def currents_a(self, seen):
            return super().currents_a(seen) / 2

    class Steady(BatchAgent):
        begin = learn = lambda self, seen: None

        def currents_a(self, seen):
            return np.full(len(seen.voltage_v), 1.5)

    env = gym.make("BattCharge-Plating-v0")
    task, (observation, _) = env.task, env.reset(seed=0)
    whole, half = (kind(task, **gains_for(task, "cccv")).act(observation) + 1 for kind in (CcCv, Half))
    assert half == pytest.approx(whole / 2, abs=1e-6) and whole > 0.01
    assert Steady(task).act(observation) == task.encode(1.5)
    with Wait("playing"):
        assert isinstance(play_batch(task, Steady(task), [0]), Played)
    shield = battgym.make_agent("shield", env)
    assert Shield(shield, shield.head, duty=shield.duty, margins=shield.margins).senses == shield.input_scaling
    assert isinstance(shield.duty, Duty) and episode_dtype(task, amiss=True) != episode_dtype(task)
    assert env._batch.amiss is False


@pytest.mark.slow
def test_agents_that_0_3_0_pickled_play_on_in_mid_episode():
    """record_agents.py made these with that release, and noted the actions that they went on to take."""
    for name, agent, observations, actions in pickle.loads(
        gzip.decompress((FORMATS / "v3/agents.pickle.gz").read_bytes())
    ):
        np.testing.assert_allclose([agent.act(each) for each in observations], actions, atol=1e-4, err_msg=name)


def test_a_name_that_never_was_is_still_an_error():
    with pytest.raises(ImportError, match="Platting"):
        exec("from battgym.envs.plating import Platting")
    with pytest.raises(ModuleNotFoundError):
        import_module("battgym.baselines.rl.dreamer")


def test_a_patch_under_the_old_name_reaches_the_code():
    home = import_module("battgym.tasks.charge_plating")
    with mock.patch("battgym.envs.plating.MAX_RATE_C", 2.0):
        assert home.Plating().max_current_a == 10
    assert home.Plating().max_current_a == 15


def test_a_papers_own_reproduce_runs_that_paper(monkeypatch):
    monkeypatch.setattr("battgym.papers.reproduce", lambda name: name)
    papers = import_module("battgym.papers").PAPERS
    assert tuple(import_module(f"battgym.papers.{name}").reproduce() for name in papers) == papers


def test_no_files_import_each_other():
    """Inside functions or for type checkers either. The package itself only names its public functions for those."""
    graph = grimp.build_graph("battgym", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules - {"battgym"}}
    assert len(list(TopologicalSorter(imports).static_order())) == len(graph.modules)
