"""Tasks with any number of actions, arrays in their info, a derived cost, and states that move late."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.envs.finite_differences import Differentiator
from battgym.envs.hardware import Tolerances
from battgym.envs.limits import Limit
from battgym.envs.single import TaskEnv
from battgym.envs.task import TERMINATED, Rules, Signal, Task, constants, load_task
from battgym.errors import InputError
from battgym.models.jit import equation

HERE, ID = Path(__file__).parent, "TwoCells-v0"
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def kind():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(HERE)
        yield __import__("two_cells").TwoCells
    del gym.registry[ID], sys.modules["two_cells"]


@pytest.fixture
def env(kind):
    return gym.make(ID, randomize=False, render_mode="rgb_array").unwrapped


def test_arrays_are_encoded_by_their_own_action():
    task = gym.make("EVEnergy-Thermal-v0").unwrapped.task
    assert task.encode(np.full(2, 6000.0), np.full(2, 700.0)) == pytest.approx(np.full((2, 2), 0.4))
    assert task.encode(np.full(3, 6000.0), 700.0) == pytest.approx(np.full((2, 3), 0.4))
    assert task.encode(6000.0, 700.0) == pytest.approx([0.4, 0.4])


def test_each_action_has_its_own_gain_and_delay(env, drive):
    errors = {"left_w_gain": 1.1, "right_w_delay_steps": 0.25, "fan_gain": 0.5}
    found = drive(env, [(10, 20, 1), (10, 40, 1)], **errors)
    assert found["left_w"] == pytest.approx([11, 11]) and found["right_w"] == pytest.approx([15, 35])
    assert found["fan"] == pytest.approx([0.5, 0.5]) and env.task.decode(env.observation()).fan == pytest.approx(1)
    spans = {each.name: each.default for each in env.task.hardware_errors() if np.ptp(each.default)}
    assert spans == {
        "left_w_gain": (0.95, 1.05),
        "right_w_delay_steps": (0, 0.5),
        "fan_gain": (0.9, 1.1),
        "offset_k": (-0.2, 0.2),
    }


def test_tolerances_of_an_action_that_is_not_there(kind):
    with pytest.raises(InputError, match="unknown action in the task's tolerances: 'fun'"):
        load_task(type("Mistyped", (kind,), {"tolerances": Tolerances({"fun": 0.1})}))


def test_a_sensor_offsets_every_element_of_an_array(env):
    observed, info = env.reset(options={"offset_k": 1.5})
    assert env.task.decode(observed)[:3] == pytest.approx((21.5, 21.5, 20)) and info["cells_c"].tolist() == [20, 20]


def test_a_pickle_with_room_for_the_first_element_alone_goes_on(env):
    env.reset(options={"offset_k": 1.5})
    old = pickle.loads(pickle.dumps(env))
    old._batch.rows, old._batch.settings = old._batch.rows[:, :-1], old._batch.settings[:-1]
    assert (pickle.loads(pickle.dumps(old)).step(np.zeros(3))[0] == env.step(np.zeros(3))[0]).all()


def test_the_cost_is_the_depth_past_each_limit_in_its_unit(env, drive):
    found = drive(env, np.tile([40, 50, 0], (12, 1)))
    expected = np.maximum(found["left_c"] - 35, 0) / 2 + np.maximum(found["right_c"] - 40, 0)
    assert found["cost"] == pytest.approx(expected) and expected[0] == 0 and found["right_c"][-1] > 40
    assert found["reward"] == pytest.approx(-10 - 100 * expected)


def test_another_limit_is_another_task(kind):
    tighter = type("Tighter", (kind,), {"named_limits": [Limit("left_c", lambda info, _: 30.0 - info.cells_c[..., 0])]})
    assert load_task(tighter).digest != load_task(kind).digest
    env = TaskEnv(tighter, randomize=False)
    env.reset()
    info = [env.step(np.ones(3))[4] for _ in range(5)][-1]
    assert info["cost"] == pytest.approx(info["left_c"] - 30) and info["left_c"] < 36


def test_an_array_in_info_is_the_same_everywhere(env, tmp_path):
    envs, venv, action = gym.make_vec(ID, 3, randomize=False), battgym.make_sb3_vec(ID, 3, randomize=False), np.ones(3)
    for each in (env, envs, venv):
        each.reset()
    info, actions = env.step(action)[4], np.tile(action, (3, 1))
    assert info["cells_c"].tolist() == [info["left_c"], info["right_c"]] == [24, 22.5] and info["left_w"] == 40
    assert envs.step(actions)[4]["cells_c"].tolist() == [[24, 22.5]] * 3
    assert venv.step(actions)[3][2]["cells_c"] == [24, 22.5]
    assert env.render().shape[2] == 3
    command = [
        sys.executable,
        "-m",
        "battgym",
        "run",
        f"two_cells:{ID}",
        "--agent=idle",
        f"--csv={tmp_path / 'run.csv'}",
    ]
    subprocess.run(command, cwd=HERE, check=True, capture_output=True)
    assert "right_c,cells_c[0],cells_c[1],left_w" in (tmp_path / "run.csv").read_text()


def test_the_oracle_rides_both_limits(env):
    env.reset()
    oracle = battgym.make_agent("oracle", env)
    trace = battgym.agents.episode.play(env, oracle, 0).trace
    assert not trace["cost"].any() and trace["cells_c"][30] == pytest.approx([35, 40], abs=0.01)
    # At rest there, each heater makes up for the cooling, and the fan runs until the right heater is at its most.
    assert (trace["left_w"][30], trace["right_w"][30], trace["fan"][30]) == pytest.approx((18, 48, 1), abs=0.05)


@pytest.mark.parametrize(("algo", "steps"), [("es", 3_000_000), ("apg", 1_500_000), ("shield", 1_500_000)])
def test_it_trains_is_audited_and_exports(kind, algo, steps, tmp_path):
    policy = battgym.train(ID, algo, steps=steps, hardware=1)
    assert battgym.evaluate(policy, ID, 5, hardware=1).score > 0.8 > 2 * battgym.evaluate("idle", ID, 5).score
    done = battgym.export(policy, tmp_path)
    assert abs(done.checks["controller.c"].score_gap) < 1e-3
    report = battgym.audit(tmp_path / "controller.c", ID, episodes=300, hardware=1)
    assert {"left_w_gain", "right_w_delay_steps", "fan_gain"} < {each.error for each in report.stress}
    if algo == "shield":
        assert report.violation_rate < 0.05

        def flat_out(observation):
            return np.float32([1, 1, -1])

        # It was calibrated with the fan on. With the fan off it still passes the limits, but only just.
        alone, guarded = (
            battgym.audit(each, ID, episodes=40, hardware=1) for each in (flat_out, battgym.shielded(flat_out, policy))
        )
        assert min(each.depth for each in alone.limits.values()) > 50
        assert max(each.depth for each in guarded.limits.values()) < 1
        assert battgym.audit(battgym.shielded("random", policy), ID, episodes=100, hardware=1).violation_rate < 0.1


@equation
def _start(episode, config, table):
    episode.time_s = 0.0


@equation
def _step(episode, config, table, action):
    """`late` first moves at step 40, `last` is read by the loss alone, and `rare` moves in no ordinary episode."""
    episode.time_s += 1.0
    episode.late += action[0] * (episode.steps >= 40)
    episode.rare += action[0] > 0.9995
    change, episode.last = action[0] - episode.last, action[0]
    if episode.steps == 50:
        episode.status = TERMINATED
    return change**2 + episode.late**2 * (episode.steps == 50)


@equation
def _observe(episode, config, table, out):
    out[0] = 0.0


class Late(Task):
    env_id, rules, config = "Late-v0", Rules(_start, _step, _observe), constants(penalty=1)
    info, hidden, variables = (), ("late", "last", "rare"), ()
    actions = observations = (Signal("u", -1, 1, ""),)


def test_the_gradient_counts_a_state_that_moves_late_and_one_that_only_the_loss_reads():
    """Under a constant action u, the loss is u² + (11 u)²."""
    differentiator = Differentiator(load_task(Late))
    tape = differentiator.play([(np.zeros((1, 1), np.float32), np.float32([0.3]))], [0])
    adjoint, slope = np.zeros(2), 0.0
    for slopes in tape.slopes[::-1, 0]:
        *adjoint, by_action = slopes[:, 0] + slopes[:, 1:3] @ adjoint
        slope += by_action
    assert slope == pytest.approx(2 * 122 * np.sqrt(tape.losses.sum() / 122), rel=0.01)


def test_declared_states_are_used_and_checked():
    def declaring(*names):
        return Differentiator(load_task(type("Declared", (Late,), {"state_fields": names})))

    assert len(declaring().columns) == 2 and len(declaring("late", "last", "rare").columns) == 3
    with pytest.raises(InputError, match="actions change late of Late-v0.*add it to state_fields"):
        declaring("last")
    with pytest.raises(InputError, match="unknown field in the task's state_fields: 'lost'"):
        declaring("late", "lost")


_PLAY = """
import gymnasium as gym, battgym, two_cells, numpy as np
for env_id in ("TwoCells-v0", "BattCharge-Plating-v0", "EVEnergy-Thermal-v0", "DCMotor-Shaft-v0"):
    for env in gym.make(env_id, hardware=1), gym.make_vec(env_id, 2):
        env.reset(seed=0)
        for _ in range(3):
            observed = env.step(np.full(env.action_space.shape, 0.3, np.float32))[0]
        print(*observed.ravel())
"""
_ANOTHER_NUMBA = """
import numba, numba.core.caching as caching, numba.core.codegen as codegen, numba.core.compiler_lock as lock
import builtins
usual = builtins.__import__
def importing(name, space=None, *rest, **more):
    if name in (caching.__name__, codegen.__name__, lock.__name__) and space["__name__"].startswith("battgym"):
        raise ImportError(name)
    return usual(name, space, *rest, **more)
builtins.__import__ = importing
"""


def _observed(program, **variables):
    command, environment = [sys.executable, "-W", "error", "-c", program], os.environ | variables
    done = subprocess.run(command, cwd=HERE, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return np.array(done.stdout.split(), float)


def test_plain_python_steps_as_compiled_code_does():
    assert _observed(_PLAY, NUMBA_DISABLE_JIT="1") == pytest.approx(_observed(_PLAY), abs=1e-5)


def test_it_compiles_without_numbas_private_parts(tmp_path):
    play = _PLAY.replace('"BattCharge-Plating-v0", "EVEnergy-Thermal-v0", ', "")
    assert (_observed(_ANOTHER_NUMBA + play, NUMBA_CACHE_DIR=str(tmp_path)) == _observed(play)).all()
    assert not list(tmp_path.rglob("*.nbi"))
