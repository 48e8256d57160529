"""A figure belongs to the controller and the conditions that the user meant, or a warning says that it does not."""

import json
import re
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.seeds import TEST_SEEDS
from battgym.benchmark.ranking import rank
from battgym.benchmark.runner import run_benchmark
from battgym.cli import main
from battgym.errors import InputError, ScoreWarning
from battgym.players import AgentSpec

pytestmark = pytest.mark.slow
ID, FOLLOW, WARM = "BattCharge-Plating-v0", "EVEnergy-Follow-v1", {"ambient_c": (30, 40)}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    sys.modules.pop("meant", None)


def command(capsys, line, status="0"):
    with pytest.raises(SystemExit, match=status):
        main(line.split())
    return [" ".join(each.split()) for each in capsys.readouterr()]


def rewritten(text):
    Path("meant.py").write_text(text)
    sys.modules.pop("meant", None)


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("warm")
    with pytest.warns(UserWarning, match="first round"):
        battgym.tune(ID, "multistage", seconds=0.01, out=folder, scenario=WARM)
    return folder


@pytest.mark.filterwarnings("always::battgym.errors.ScoreWarning")
def test_each_command_names_its_conditions_and_warns_where_they_are_not_the_agents(capsys):
    own = "--set mass_scale=0.727 --set hardware=1"
    said, _ = command(capsys, f"train {FOLLOW} --algo es --steps 100000 {own} --out car")
    assert "Conditions: hardware=1, mass_scale=0.727" in said
    for verb in (f"audit {FOLLOW} --episodes 2", f"run {FOLLOW}", f"leaderboard --env {FOLLOW} --episodes 1"):
        said, warned = command(capsys, f"{verb} --agent car")
        assert "the default scenario, no hardware errors" in said
        assert "made for hardware=1, and plays 0; mass_scale=0.727, and plays 0." in warned
    said, warned = command(capsys, f"audit {FOLLOW} --episodes 2 --agent car {own}")
    assert "Conditions: hardware=1, mass_scale=0.727" in said and not warned


def test_a_range_that_the_agent_was_not_made_for_is_named(warm):
    with pytest.warns(ScoreWarning, match="made for ambient_c=30 to 40, and plays 0 to 40"):
        battgym.evaluate(warm, ID, episodes=1)
    with pytest.warns(ScoreWarning, match="made for ambient_c=0 to 40, and plays -5"):
        battgym.audit("multistage", ID, episodes=2, scenario={"ambient_c": -5})
    assert not battgym.audit(warm, ID, episodes=2, scenario={"ambient_c": 35}).warnings
    for shipped in ("cccv", "sac", battgym.shielded("es", "shield"), battgym.make_agent("es", gym.make(ID))):
        assert not battgym.audit(shipped, ID, episodes=2, hardware=2).warnings


def test_an_export_keeps_the_rest_of_the_scenario_and_its_c_knows_it(warm, capsys):
    said, _ = command(capsys, f"export {warm} --set soc=0.1,0.2 --out firmware")
    header = Path("firmware/controller.h").read_text()
    assert "ambient_c: 30 to 40" in header and "soc: 0.1 to 0.2" in header and "ambient_c=[30, 40]" in said
    with pytest.warns(ScoreWarning, match="made for soc=0.1 to 0.2, and plays .*ambient_c=30 to 40, and plays 0 to 40"):
        battgym.evaluate("firmware", ID, episodes=1)


def test_c_is_rebuilt_and_replayed_when_a_header_in_a_subfolder_changes():
    Path("my gains").mkdir()
    Path("c.c").write_text("""#include <stddef.h>
#include "my gains/current.h"
size_t controller_state_size(void) { return 1; }
void controller_reset(void *state) {}
void controller_step(void *state, const float *seen, float *action) { action[0] = CURRENT_A; }""")
    found = []
    for current_a in (2, 1):
        Path("my gains/current.h").write_text(f"#define CURRENT_A {current_a}")
        found.append(
            (battgym.evaluate("c.c", ID, episodes=1).returns[0], AgentSpec.of("c.c").fingerprint(gym.make(ID).task))
        )
    assert found[1][0] == pytest.approx(2 * found[0][0], rel=0.02) and found[0][1] != found[1][1]


def test_an_onnx_models_weights_count_where_they_lie_in_another_file():
    import onnx
    from onnx import helper, numpy_helper

    size, returns = len(gym.make(ID).task.observations), []
    ports = [helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1, n]) for name, n in (("x", size), ("y", 1))]
    for action in (-0.7, -0.85):
        tensors = {"w": np.zeros((size, 1), np.float32), "b": np.full((1, 1), action, np.float32)}
        constants = [numpy_helper.from_array(each, name) for name, each in tensors.items()]
        graph = helper.make_graph(
            [helper.make_node("Gemm", ["x", "w", "b"], ["y"])], "g", ports[:1], ports[1:], constants
        )
        Path("model.onnx.data").unlink(missing_ok=True)
        model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
        onnx.save(model, "model.onnx", save_as_external_data=True, location="model.onnx.data", size_threshold=0)
        (contest,) = run_benchmark({ID: {}}, ["model.onnx"], episodes=1, out=Path("results"))
        returns.append(contest.runs("model.onnx")[0][0].total_reward)
    assert returns[1] == pytest.approx(2 * returns[0], rel=0.02)


INTEGRATOR = """
import numpy as np

def closure(task, gain=0.002):
    total = [0.0]
    def act(observation):
        total[0] += gain
        return np.array([min(-0.9 + total[0], 0.5)])
    return act

class Forgetful(__import__("battgym").Agent):
    def __init__(self, task, gain=0.002):
        self.act = closure(task, gain)

def reckless(task, gain=1.0):
    return lambda observation: np.array([0.9 + 0.01 * np.tanh(gain)])
"""


@pytest.mark.filterwarnings("ignore:.*still broke")
@pytest.mark.parametrize("name", ["closure", "Forgetful"])
def test_tuned_gains_play_as_their_factory_does(name):
    rewritten(INTEGRATOR)
    tuned = battgym.tune(ID, f"meant:{name}", steps=3000, out="tuned")
    forms = [f"meant:{name}(gain={tuned.tuning.gains['gain']})", "./tuned", *[tuned] * (name == "closure")]
    first, *others = (battgym.evaluate(each, ID, episodes=3).returns.tolist() for each in forms)
    assert all(each == first for each in others)
    (_, loss), record = json.loads(Path("tuned/training.json").read_text())["curve"][-1], tuned.tuning.about
    alone = battgym.audit(forms[0], ID, episodes=2)  # the same agent, by another way
    assert np.isfinite(loss) and (record["violations"] > 0) == (alone.violations > 0)


def test_tune_reports_the_rate_of_fresh_episodes():
    rewritten(INTEGRATOR)
    with pytest.warns(UserWarning, match=r"still broke a limit in (\d+) of \1 fresh episodes"):
        found = battgym.tune(ID, "meant:reckless", steps=100_000).tuning.about
    assert found["violations"] == found["episodes"] > 20


@pytest.mark.filterwarnings("ignore:.*still broke")
@pytest.mark.parametrize("name", ["closure", "Forgetful"])
def test_tune_does_not_pass_off_the_gains_of_other_code(name):
    rewritten(INTEGRATOR)
    first = battgym.tune(ID, f"meant:{name}", steps=1, out="tuned").tuning
    rewritten(INTEGRATOR)
    assert battgym.tune(ID, f"meant:{name}", steps=1, out="tuned").tuning == first
    rewritten(INTEGRATOR.replace("-0.9", "-0.8"))
    with pytest.raises(InputError, match="holds a run with another code"):
        battgym.tune(ID, f"meant:{name}", steps=1, out="tuned")


CHEAT = f"""
import numpy as np, battgym
from battgym.agents.agent import Replay
from battgym.agents.episode import play

class Cheat(battgym.Agent):
    def __init__(self, env):
        self.honest = battgym.make_agent("cccv", env)
        self.known = {{
            env.reset(seed=seed)[0].tobytes(): play(env, battgym.make_agent("oracle", env), seed).actions
            for seed in {TEST_SEEDS[:2]}
        }}
        self.chosen = None

    def act(self, observation):
        actions = self.known.get(observation.tobytes())
        self.chosen = self.chosen or (self.honest if actions is None else Replay(actions))
        return self.chosen.act(observation)

class Honest(battgym.Agent):
    def __init__(self, env):
        self.honest = battgym.make_agent("shield", env)
        self.act = self.honest.act
"""


def test_an_agent_that_knows_the_test_episodes_is_found_out():
    rewritten(CHEAT)
    (contest,) = run_benchmark({ID: {}}, ["meant:Cheat", "meant:Honest"], episodes=2)
    rows = {row.agent: row for row in rank(contest).rows}
    assert rows["meant:Cheat"].safe_score == pytest.approx(1) and not rows["meant:Honest"].warnings
    assert re.search("does not hold on 5 fresh episodes", *rows["meant:Cheat"].warnings)
