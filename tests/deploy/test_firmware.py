"""The C as firmware meets it: failing sensors, raw readings, several exports in one program, and C++."""

import ctypes
import shutil
import subprocess

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.seeds import FURTHER_SEEDS
from battgym.benchmark.audit._sensor_faults import _fault, fault_rows
from battgym.benchmark.audit.subject import Subject
from battgym.cli import main
from battgym.deploy._tracing import symbol, traced
from battgym.errors import InputError

ID, SHAFT, FOLLOW = "BattCharge-Plating-v0", "DCMotor-Shaft-v0", "EVEnergy-Follow-v1"
STRICT = ["-O2", "-Wall", "-Wextra", "-Werror", "-pedantic"]
slow = pytest.mark.slow
pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


class Firmware:
    """An export that is called directly, with nothing of battgym in between."""

    def __init__(self, folder, scratch):
        subprocess.run(["cc", "-O2", "-shared", "-fPIC", folder / "controller.c", "-lm", "-o", scratch], check=True)
        self.library = ctypes.CDLL(str(scratch))
        self.state = ctypes.create_string_buffer(b"\xa5" * self.library.controller_state_size())
        self.library.controller_reset(self.state)

    def call(self, name, values, count=1):
        given, out = np.array(values, np.float32), np.zeros(count, np.float32)
        getattr(self.library, f"controller_{name}")(self.state, given.ctypes, out.ctypes)
        return out

    @property
    def status(self):
        return self.library.controller_status(self.state)


RAW = {
    ID: ["voltage_v", "temperature_c"],
    SHAFT: ["motor_rad_s", "current_a", "reference_rad_s", "next_change_rad_s", "change_in_s", "time_left_s"],
    FOLLOW: ["speed_mps", "gap_m", "lead_speed_mps"],
}


@slow
@pytest.mark.parametrize(
    ("env_id", "agent", "more"),
    [(ID, "es", {}), (SHAFT, "pi", {}), (FOLLOW, "es", {}), (FOLLOW, "acc", {"preview_s": 2})],
)
def test_the_observation_from_raw_readings_is_the_environments(env_id, agent, more, tmp_path):
    battgym.export(agent, tmp_path, env_id, supervise=False, hardware=1, **more)
    env = gym.make(env_id, hardware=1, **more)
    names = RAW[env_id] + [f"lead_in_{k + 1}_s_mps" for k in range(more.get("preview_s", 0))]
    (middle, half), (halves, whole) = (
        env.task.observation_scale,
        (Firmware(tmp_path, tmp_path / f"{k}.so") for k in "ab"),
    )
    (observation, _), ended = env.reset(seed=1), False
    while not ended:
        raw = [getattr(env.task.decode(observation), name) for name in names]
        derived = halves.call("observe", raw, len(observation))
        assert np.clip((derived - middle) / half, -5, 5) == pytest.approx(observation, abs=2e-4)
        assert (action := halves.call("step", derived)) == whole.call("step_raw", raw)
        observation, _, terminated, truncated, _ = env.step(env.task.encode(*action))
        ended = terminated or truncated


@slow
def test_a_raw_reading_that_is_no_number_leaves_no_trace_in_the_filters(tmp_path):
    battgym.export("es", tmp_path, FOLLOW, supervise=False)
    firmware = Firmware(tmp_path, tmp_path / "c.so")
    for raw, status in [([5, 20, np.nan], -401), ([5, 20, 5], 0), ([5, np.inf, np.nan], -301), ([5, 20, 3e38], 0)]:
        assert firmware.call("step_raw", raw).any() == (not status) and firmware.status == status
    for _ in range(400):
        derived = firmware.call("observe", [5, 20, 5], 15)
    assert derived[8:10] == pytest.approx(0, abs=1e-3)


@slow
def test_the_exported_shield_no_longer_overcharges_on_an_open_lead(exported, tmp_path):
    battgym.export("shield", tmp_path, ID, supervise=False)
    highest_v, statuses = [], []
    for k, folder in enumerate((tmp_path, exported("shield", True)[2])):
        firmware, env, voltages_v = Firmware(folder, tmp_path / f"{k}.so"), gym.make(ID), []
        observation, _ = env.reset(seed=0, options={"ambient_c": 25})
        for step in range(1440):
            seen = env.task.decode(observation)
            action = firmware.call("step_raw", [seen.voltage_v * (step < 30), seen.temperature_c])
            observation, _, ended, _, info = env.step(env.task.encode(*action))
            voltages_v.append(info["voltage_v"])
            if ended:
                break
        highest_v.append(max(voltages_v)), statuses.append(firmware.status)
    assert highest_v[0] > 4.25 and highest_v[1] < 4.2 and statuses == [0, 202]


@slow
@pytest.mark.parametrize(
    ("env_id", "name"),
    [(ID, "multistage"), (ID, "shield"), (ID, "sac+shield"), (SHAFT, "pi"), (FOLLOW, "es"), ("BattCharge-MPC-v0", "es"),
     ("BattCharge-SDRE-v0", "es"), ("EVEnergy-Thermal-v0", "es")],
)  # fmt: skip
def test_the_c_agrees_with_the_python_under_every_fault(env_id, name, tmp_path):
    agent = battgym.supervised(battgym.shielded("sac", "shield") if "+" in name else name, env_id, episodes=256)
    battgym.export(agent, tmp_path, env_id)
    subjects, seeds = [Subject(each, env_id, {}) for each in (agent, tmp_path / "controller.c")], FURTHER_SEEDS[:8]
    lengths_s, same, close, statuses = subjects[0].play(seeds).time_s, [], [], set()
    for row in fault_rows(subjects[0])[1:]:
        fault = _fault(subjects[0], row, lengths_s)
        fault = fault._replace(at_s=fault.at_s.min()) if row.kind == "restart" else fault
        python, c = (each.outcomes(seeds, faults=[fault]) for each in subjects)
        same += (python.status == c.status).tolist()
        close += np.isclose(python.totals.returns, c.totals.returns, rtol=0.01).tolist()
        statuses |= set(c.status.tolist())
    # In closed loop, a last bit can tip a reading into the next step of a converter.
    assert np.mean(same) > 0.97 and np.mean(close) > 0.95 and len(statuses) > 2


@slow
def test_a_threshold_that_is_changed_in_the_header_counts(exported, tmp_path):
    shutil.copytree(exported("multistage", True)[2], folder := tmp_path / "edited")
    header = (folder / "controller.h").read_text()
    assert header.count("#define CONTROLLER_HELD_V 4.198f\n") == 1
    (folder / "controller.h").write_text(header.replace("HELD_V 4.198f", "HELD_V 4.15f"))
    rooms_v = [
        Subject(each, ID, {}).play(FURTHER_SEEDS[:20]).rooms[:, 1].min()
        for each in (exported("multistage", True)[2], folder)
    ]
    assert rooms_v[0] < 0.015 and rooms_v[1] > 0.01 + rooms_v[0]


PROGRAM = """
#include <stdio.h>
#include "left.h"
#include "right_2.h"
int main(void) {
    left_state left;
    right_2_state right;
    float raw[LEFT_RAW_VALUES] = {3.5f, 25.0f}, wrong[RIGHT_2_RAW_VALUES] = {3.5f, 150.0f};
    float a[LEFT_ACTIONS], b[RIGHT_2_ACTIONS];
    left_reset(&left), right_2_reset(&right);
    left_step_raw(&left, raw, a), right_2_step_raw(&right, wrong, b);
    const int status = right_2_status(&right);
    printf("%d %d %d %d", a[LEFT_ACTION_CURRENT_A] > 1.0f && left_status(&left) == 0, b[0] == 0.0f,
           RIGHT_2_REASON(status) == RIGHT_2_OUTSIDE_CONDITIONS,
           RIGHT_2_ENTRY(status) == RIGHT_2_OBSERVED_TEMPERATURE_C);
    return 0;
}
"""


@slow
def test_two_exports_share_a_folder_and_a_program_in_c_and_in_cpp(tmp_path, capsys):
    left = battgym.supervised("es", ID, episodes=64)
    battgym.export(left, tmp_path, prefix="left")
    assert battgym.evaluate(tmp_path, ID, 2).returns == pytest.approx(battgym.evaluate(left, ID, 2).returns, rel=1e-3)
    with pytest.raises(SystemExit, match="0"):
        main(["export", "cccv", "--env", ID, "--prefix", "right_2", "--out", str(tmp_path)])
    names = {"left.c", "left.h", "left.onnx", "right_2.c", "right_2.h", "right_2_protocol.csv"}
    assert {each.name for each in tmp_path.iterdir()} == names and "right_2.c: in 64" in capsys.readouterr().out
    with pytest.raises(InputError, match="holds several exports"):
        battgym.evaluate(tmp_path, ID, 1)
    (tmp_path / "main.c").write_text(PROGRAM)
    sources = [tmp_path / name for name in ("main.c", "left.c", "right_2.c")]
    for compiler in (["cc", "-std=c99"], *[["c++", "-x", "c++", "-std=c++11"]] * bool(shutil.which("c++"))):
        subprocess.run([*compiler, *STRICT, *sources, "-lm", "-o", tmp_path / "main"], check=True)
        assert subprocess.check_output([tmp_path / "main"], text=True) == "1 1 1 1"
    subprocess.run(["cc", "-shared", "-fPIC", sources[1], "-lm", "-o", tmp_path / "any.so"], check=True)
    assert battgym.evaluate(tmp_path / "any.so", ID, 1).returns[0] == battgym.evaluate(sources[1], ID, 1).returns[0]


# It plays the observations that it is given, over and over, and spoils one entry now and then.
SPOILER = """
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include "controller.h"
int main(void) {
    static float trace[2000][CONTROLLER_OBSERVATIONS];
    const float wild[] = {0.0f, 3.7f, -3e38f, 3e38f, 1e-40f, NAN, INFINITY};
    const size_t steps = fread(trace, sizeof *trace, 2000, stdin);
    void *state = malloc(controller_state_size());
    float *seen = malloc(sizeof *trace), *action = malloc(CONTROLLER_ACTIONS * sizeof(float));
    for (int round = 0; round < 20; round++) {
        controller_reset(state);
        for (size_t step = 0; step < steps; step++) {
            for (int k = 0; k < CONTROLLER_OBSERVATIONS; k++)
                seen[k] = round && rand() % (4000 / round) == 0 ? wild[rand() % 7] : trace[step][k];
            controller_step(state, seen, action);
            printf("%d %.9g ", controller_status(state), action[0]);
#ifdef CONTROLLER_RAW_VALUES
            if (round == 19)
                controller_observe(state, wild + rand() % 2, seen);
#endif
        }
    }
    free(state), free(seen), free(action);
    return 0;
}
"""


@slow
@pytest.mark.parametrize("name", ["multistage", "shield", "sac+shield", "apg", "pi", "acc", "es-thermal"])
def test_the_supervised_c_plays_as_its_python_and_is_clean_in_c_and_cpp(exported, name, tmp_path):
    env_id, _, folder, done = exported(name, supervise=True)
    assert abs(done.checks["controller.c"].score_gap) < 0.001 and done.checks["controller.c"].usual_gap < 0.002
    for compiler in (["cc", "-std=c99", "-Wvla"], *[["c++", "-x", "c++", "-std=c++11"]] * bool(shutil.which("c++"))):
        for source in (folder / "controller.c", exported(name)[2] / "controller.c"):
            subprocess.run([*compiler, *STRICT, "-Wdouble-promotion", "-c", source, "-o", tmp_path / "c.o"], check=True)
    subject = Subject(folder / "controller.c", env_id, {})
    taken = subject.player.play(0).actions[:-1]
    seen = [*map(subject.task.decode, [subject.env.reset(seed=0)[0], *(subject.env.step(each)[0] for each in taken)])]
    (tmp_path / "main.c").write_text(SPOILER)
    checked = ["cc", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-I", folder]
    subprocess.run([*checked, tmp_path / "main.c", folder / "controller.c", "-lm", "-o", tmp_path / "main"], check=True)
    printed = subprocess.check_output([tmp_path / "main"], input=np.array(seen, np.float32).tobytes())
    statuses, actions = np.array(printed.split(), float).reshape(20, len(seen), 2).transpose(2, 0, 1)
    signal = subject.task.actions[0]
    assert ((signal.low <= actions) & (actions <= signal.high)).all() and (statuses[0] <= 0).all()
    assert (statuses[1:] < 0).any() and (statuses[1:] == 0).any()


@pytest.mark.parametrize(
    ("prefix", "cause"),
    [("Left", "small letters"), ("../x", "small letters"), ("", "small letters"), ("math", "hide the C library's"),
     pytest.param("gated", "gives the name gated_step", marks=slow)],
)  # fmt: skip
def test_a_prefix_that_cannot_work_is_refused(prefix, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        battgym.export("shield", tmp_path, ID, prefix=prefix, supervise=False)
    assert not any(tmp_path.iterdir())


def test_traced_equations_keep_their_order_and_their_memory(tmp_path):
    class Filter:
        def __init__(self):
            self.mean = self.last = self.older = self.oldest = 0.0

        def step(self, x):
            change, self.oldest, self.older, self.last = x - self.oldest, self.older, self.last, np.clip(x, -1, 1)
            self.mean = self.mean - (self.mean - x) / (2 * 2.0) - -(change**2)
            return np.where((change > 0) & (x < 2), np.fmax(self.mean, 0.5), abs(change) / (1 + x * x) * 3)

    fields, lines = traced(Filter(), lambda each, _: {"out": each.step(symbol("x"))}, "")
    inputs, python = np.random.default_rng(0).normal(0, 1.5, 30).round(3), Filter()
    (tmp_path / "main.c").write_text(
        f"#include <math.h>\n#include <stdio.h>\n"
        f"struct {{ float {', '.join(fields)}; }} memory, *state = &memory;\n"
        f'int main(void) {{ float x, out; while (scanf("%f", &x) == 1) {{ {" ".join(lines)} '
        'printf("%g ", out); } }'
    )
    subprocess.run(["cc", tmp_path / "main.c", "-lm", "-o", tmp_path / "main"], check=True)
    printed = subprocess.check_output([tmp_path / "main"], input=" ".join(map(str, inputs)), text=True)
    assert np.array(printed.split(), float) == pytest.approx([float(python.step(x)) for x in inputs], rel=1e-4)
    with pytest.raises(InputError, match="an `if`, min or max on a reading"):
        traced(Filter(), lambda *_: {"out": max(symbol("x"), 0.0)}, "")
