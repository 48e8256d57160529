"""A user's own controller in C, as a shared library, and as ONNX."""

import json
import shutil
import subprocess

import numpy as np
import pytest

import battgym
from battgym.cli import main
from battgym.errors import InputError

ID = "BattCharge-SDRE-v0"
pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
# An integrator on the error in volts, which is the seventh reading. It keeps its sum in a static variable.
SOURCE = """
#include <stdio.h>
#include <stdlib.h>
static float current_a;
size_t controller_state_size(void) { return 0; }
void controller_reset(void *state) { current_a = 0; puts("reset"); }
void controller_step(void *state, const float *observation, float *action) { STEP }
"""
SOUND = "action[0] = current_a += 2 * observation[6];"


class Integrator(battgym.Agent):
    def __init__(self, env):
        self.task = env.unwrapped.task

    def reset(self):
        self.current_a = 0.0

    def act(self, observation):
        self.current_a += 2 * self.task.decode(observation).error_v
        return self.task.encode(self.current_a)


@pytest.fixture
def written(tmp_path):
    def write(step, name="mine.c"):
        (tmp_path / name).write_text(SOURCE.replace("STEP", step))
        return tmp_path / name

    return write


def test_c_and_its_library_play_in_physical_units(written, tmp_path):
    subprocess.run(["cc", "-shared", "-fPIC", written(SOUND), "-o", tmp_path / "mine.so"], check=True)
    expected = battgym.evaluate(Integrator, ID, 2).returns
    for name in ("mine.c", "mine.so"):
        assert battgym.evaluate(tmp_path / name, ID, 2).returns == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        ("action[0] = ;", r"mine.c does not compile: mine.c:7:\d+: error"),
        ("*(volatile int *)0 = 1;", r"mine.c failed: it crashed \(Segmentation fault"),
        ("exit(3);", "it ended its program with status 3"),
        ("", "must write one finite number for each of: current_a"),
        ("action[0] = action[1] = 1;", "and nothing beyond them"),
        ("extern float absent(void); action[0] = absent();", "cannot load mine.c: .*absent"),
    ],
)
def test_a_fault_is_named_and_ends_nothing_else(written, step, cause):
    with pytest.raises(InputError, match=cause):
        battgym.evaluate(written(step), ID, 1)


def test_a_file_that_is_no_controller_is_refused(tmp_path):
    for name, cause in (
        ("a.c", "does not define controller_state_size and"),
        ("a.so", "cannot load"),
        ("a.onnx", "ONNX"),
    ):
        (tmp_path / name).write_text("int x;")
        with pytest.raises(InputError, match=cause):
            battgym.evaluate(tmp_path / name, ID, 1)


def test_an_edited_header_counts(written, tmp_path):
    file, returns = written('\n#include "gain.h"\naction[0] = GAIN;'), []
    for gain in (1, 2):
        (tmp_path / "gain.h").write_text(f"#define GAIN {gain}")
        returns += battgym.evaluate(file, ID, 1).returns.tolist()
    assert returns[0] != returns[1]


@pytest.mark.slow
def test_the_leaderboard_ranks_one_and_reports_the_others_failures(written, capsys):
    files = written(SOUND), written("action[0] = ;", "typo.c"), written("abort();", "crash.c")
    agents = [word for each in files for word in ("--agent", f"{each.stem}={each}")]
    with pytest.raises(SystemExit, match="1"):
        main(["leaderboard", "--env", ID, *agents, "--episodes", "1", "--json"])
    (task,) = json.loads(capsys.readouterr().out)["tasks"]
    assert "mine" in [each["agent"] for each in task["agents"]]
    assert "does not compile" in str(task) and "crashed" in str(task)


@pytest.mark.slow
def test_the_audit_plays_static_memory_one_episode_at_a_time(written):
    ours, theirs = (battgym.audit(each, ID, episodes=6) for each in (written(SOUND), Integrator))
    assert ours.violations == theirs.violations
    assert [each.least_room for each in ours.limits.values()] == pytest.approx(
        [each.least_room for each in theirs.limits.values()], abs=1e-3
    )


@pytest.mark.slow
def test_an_export_knows_its_task(tmp_path):
    battgym.export("es", tmp_path, ID, supervise=False)
    for name in ("controller.c", "controller.onnx"):
        with pytest.raises(InputError, match=f"was exported for {ID}"):
            battgym.evaluate(tmp_path / name, "BattCharge-LQT-v0", 1)
    with pytest.warns(battgym.errors.ScoreWarning, match="exported for another cell"):
        battgym.evaluate(tmp_path, ID, 1, cell="3rc")
    assert (
        battgym.audit(tmp_path / "controller.onnx", ID, episodes=40).violations
        == battgym.audit("es", ID, episodes=40).violations
    )


def test_a_users_onnx_graph_plays_on_the_environments_own_observation(tmp_path):
    from onnx import TensorProto, helper, numpy_helper, save

    weights = np.eye(10, dtype=np.float32)[:, 6:7]
    ports = [[helper.make_tensor_value_info(name, TensorProto.FLOAT, [size])] for name, size in (("x", 10), ("y", 1))]
    graph = helper.make_graph(
        [helper.make_node("MatMul", ["x", "w"], ["y"])], "p", *ports, [numpy_helper.from_array(weights, "w")]
    )
    save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8), tmp_path / "p.onnx")
    assert battgym.evaluate(tmp_path / "p.onnx", ID, 1).returns == battgym.evaluate(lambda obs: obs[6:7], ID, 1).returns
    with pytest.raises(InputError, match="failed on an observation of BattCharge-LQT-v0"):
        battgym.evaluate(tmp_path / "p.onnx", "BattCharge-LQT-v0", 1)
