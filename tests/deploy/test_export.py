"""Controllers as C, as ONNX and as a tester's protocol."""

import csv
import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.policy import load_policy
from battgym.baselines.charge_plating.protocols import Multistage
from battgym.cli import main
from battgym.deploy.c_text import comment, number
from battgym.errors import InputError

ID = "BattCharge-Plating-v0"
EXAMPLES = Path(__file__).parents[2] / "examples"
# It prints the first action for sound readings, for each entry in turn as NaN, and for wild ones.
HARNESS = """
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include "controller.h"
int main(void) {
    void *state = malloc(controller_state_size());
    float *seen = malloc(CONTROLLER_OBSERVATIONS * sizeof(float)), *action = malloc(CONTROLLER_ACTIONS * sizeof(float));
    const float wild[] = {0.0f, 3.7f, 20.0f, -3e38f, 3e38f, 1e-40f, -5.0f};
    controller_reset(state);
    for (int step = 0; step < 600; step++) {
        for (int k = 0; k < CONTROLLER_OBSERVATIONS; k++) seen[k] = wild[rand() % 7];
        if (step % 3 == 2) seen[step / 3 % CONTROLLER_OBSERVATIONS] = step % 2 ? NAN : INFINITY;
        controller_step(state, seen, action);
        for (int k = 0; k < CONTROLLER_ACTIONS; k++) printf("%.9g ", action[k]);
    }
    free(state), free(seen), free(action);
    return 0;
}
"""


def test_a_charger_in_c_takes_the_steps_of_its_python(exported):
    *_, folder, done = exported("multistage")
    assert [each.name for each in done.files] == ["controller.h", "controller.c", "protocol.csv"]
    assert done.checks["controller.c"].action_gap < 1e-4
    header = (folder / "controller.h").read_text()
    for words in (ID, "Cell: lg-m50", "Step: 10 s", battgym.__version__, "(V): 4.2 V less the voltage's reading"):
        assert words in header


@pytest.mark.slow
def test_an_export_scores_as_its_python_does(exported, kind):
    env_id, agent, _, done = exported(kind)
    episodes = 3 if "EV" in env_id else 12
    expected = battgym.evaluate(agent, env_id, episodes)
    files = [each for each in done.files if each.suffix in (".c", ".onnx")]
    assert len(files) == (1 if "shield" in kind or kind in ("cccv", "multistage", "pi", "pid", "acc") else 2)
    for file in files:
        found = battgym.evaluate(file, env_id, episodes)
        assert found.safe_score == pytest.approx(expected.safe_score, abs=0.001)
        assert abs(done.checks[file.name].score_gap) < 0.001 and done.checks[file.name].usual_gap < 0.002


@pytest.mark.slow
def test_the_c_is_clean_and_idles_on_a_reading_that_is_no_number(exported, kind, tmp_path):
    env_id, _, folder, _ = exported(kind)
    strict = ["cc", "-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic", "-Wdouble-promotion", "-Wvla"]
    subprocess.run([*strict, "-c", folder / "controller.c", "-o", tmp_path / "c.o"], check=True)
    needed = subprocess.run(["nm", "-u", tmp_path / "c.o"], capture_output=True, text=True, check=True).stdout.split()
    assert set(needed[1::2]) <= {"expf", "sqrtf", "tanhf", "fmaxf", "fminf", "memset", "memcpy", "__stack_chk_fail"}
    (tmp_path / "main.c").write_text(HARNESS)
    checked = ["cc", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-I", folder]
    subprocess.run([*checked, tmp_path / "main.c", folder / "controller.c", "-lm", "-o", tmp_path / "main"], check=True)
    printed = subprocess.run([tmp_path / "main"], capture_output=True, text=True, check=True).stdout
    actions, signals = np.array(printed.split(), float).reshape(600, -1), gym.make(env_id).task.actions
    assert not actions[2::3].any() and actions.any()
    assert (actions >= [each.low for each in signals]).all() and (actions <= [each.high for each in signals]).all()


@pytest.mark.slow
def test_the_onnx_graph_takes_its_memory_and_idles_on_nan(exported):
    import onnx
    import onnxruntime

    file, env = exported("sac")[2] / "controller.onnx", gym.make(ID)
    assert [each.version for each in onnx.load(file).opset_import] == [17]
    session, policy = onnxruntime.InferenceSession(file), battgym.make_agent("sac", env)
    memory = np.zeros((1, session.get_inputs()[1].shape[1]), np.float32)
    for observed in np.random.default_rng(0).uniform(-1, 1, (5, 1, 9)).astype(np.float32):
        idle, same = session.run(None, {"observation": observed * np.float32([1] * 8 + [np.nan]), "memory": memory})
        assert idle == -1 and np.array_equal(same, memory)
        action, memory = session.run(None, {"observation": observed, "memory": memory})
        assert action[0] == pytest.approx(policy.act(observed[0]), abs=1e-5)


@pytest.mark.slow
def test_the_check_notices_a_c_file_that_is_wrong(tmp_path, monkeypatch):
    from battgym.deploy import c_parts

    real = c_parts.snippet
    monkeypatch.setattr(c_parts, "snippet", lambda name: real(name).replace("CAPACITY_AH *", "0.9f * CAPACITY_AH *"))
    with pytest.warns(UserWarning, match="controller.c does not play as its Python does"):
        assert battgym.export("cccv", tmp_path, ID).checks["controller.c"].score_gap < -0.05


@pytest.mark.slow
def test_users_text_stays_in_comments_and_a_folder_knows_its_cell(measured, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cell = Path('é *\\\n#error "??-.json')
    shutil.copy(measured / "bpx" / "nmc_pouch_cell_BPX.json", cell)
    battgym.train(ID, "es", steps=2_000, out="run", cell=str(cell), hardware=1)
    policy = load_policy("run")
    policy.about["algo"] = "*/ #error /* ??/"
    policy.save("run/policy.npz")
    monkeypatch.chdir("run")
    done = battgym.export(tmp_path / "run", tmp_path / "out")
    assert abs(done.checks["controller.c"].score_gap) < 0.001
    header = (tmp_path / "out" / "controller.h").read_text("ascii")
    assert "0 to 37.5 (A)" in header and "voltage_offset_v: -0.005 to 0.005" in header
    subprocess.run(
        ["cc", "-std=c99", "-Wall", "-Werror", "-fsyntax-only", tmp_path / "out" / "controller.c"], check=True
    )
    (tmp_path / cell).rename(tmp_path / "moved.json")
    with pytest.raises(InputError, match="say where it is now"):
        battgym.export(tmp_path / "run", tmp_path / "out")
    assert battgym.export(tmp_path / "run", tmp_path / "out", cell=tmp_path / "moved.json").checks == done.checks


def test_a_comment_cannot_be_left():
    text = comment(["a */ b /* c ??/", "d \\\n e **// \r\0"])
    assert text.count("*/") == text.count("/*") == 1 and not {"\\", "\r", "\0"} & set(text) and "??" not in text


def test_a_literal_gives_the_same_float():
    for value in (np.random.default_rng(0).normal(size=200) * 10.0 ** np.arange(-20, 20, 0.2)).astype(np.float32):
        assert np.float32(number(value)[:-1]) == value and set(number(value)) & set(".e")
    with pytest.raises(InputError, match="a float cannot"):
        number(1e39)


class Bolder(Multistage):
    def wanted_a(self, seen, most_a):
        return 2 * super().wanted_a(seen, most_a)


def test_what_has_no_form_in_c_is_refused(tmp_path):
    for agent, env_id, cause in (
        ("pid", "BattCharge-SDRE-v0", "pid has no form in C"),
        (Bolder(gym.make(ID).task), None, "Bolder has no form in C"),
        ("multistage", None, "name the task"),
        ("absent/run", None, "there is no file or folder"),
    ):
        with pytest.raises(InputError, match=cause):
            battgym.export(agent, tmp_path, env_id)
    (tmp_path / "controller.c").write_text("/* mine */")
    with pytest.raises(InputError, match="which export did not write"):
        battgym.export("cccv", tmp_path, ID)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["/* mine */"]


@pytest.mark.slow
def test_the_command_replaces_an_earlier_export_whole_and_needs_no_compiler(tmp_path, capsys, monkeypatch):
    battgym.export("cccv", tmp_path, ID, supervise=False)
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(SystemExit, match="0"):
        main(
            ["export", "es", "--env", ID, "--shield", "shield", "--set", "hardware=1", "--out", str(tmp_path), "--json"]
        )
    printed = json.loads(capsys.readouterr().out)
    assert not printed["checks"] and "no C compiler" in printed["notes"][0]
    assert sorted(each.name for each in tmp_path.iterdir()) == ["controller.c", "controller.h"]


@pytest.mark.slow
def test_a_model_of_stable_baselines_is_exported_unless_the_c_would_lack_its_statistics(tmp_path):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import VecNormalize

    env_id = "BattCharge-SDRE-v0"
    done = battgym.export(PPO("MlpPolicy", battgym.make_sb3_vec(env_id, 1), seed=0), tmp_path, env_id)
    assert all(each.action_gap < 1e-5 for each in done.checks.values()) and len(done.checks) == 2
    with pytest.raises(InputError, match="statistics of its own"):
        battgym.export(PPO("MlpPolicy", VecNormalize(battgym.make_sb3_vec(env_id, 1))), tmp_path, env_id)


@pytest.mark.slow
def test_the_protocol_of_cccv_has_its_rates_where_heat_does_not_bind(exported):
    rows = list(csv.DictReader((exported("cccv")[2] / "protocol.csv").read_text().splitlines()))
    charger = battgym.make_agent("cccv", gym.make(ID))
    rates_c = {float(row["chamber_c"]): float(row["rate_c"]) for row in rows if row["mode"] == "CC"}
    assert [rates_c[each] for each in (0, 10, 20)] == pytest.approx(np.exp(charger.log_rates[:3]), rel=1e-3)
    assert rates_c[40] < np.exp(charger.log_rates[4])
    assert [row["mode"] for row in rows] == ["CC", "CV"] * 9


@pytest.mark.slow
def test_a_protocol_charges_pybamms_dfn_without_plating(exported):
    command = [sys.executable, EXAMPLES / "protocol_in_pybamm.py", exported("multistage")[2] / "protocol.csv"]
    charged, anode, _ = subprocess.run(
        [*command, "--chamber=10"], capture_output=True, text=True, check=True
    ).stdout.splitlines()
    assert charged.startswith("Charged 3.50 Ah") and float(anode.split()[-2]) > 0


@pytest.mark.slow
@pytest.mark.skipif(
    not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")),
    reason="it needs the packages gcc-arm-none-eabi, libnewlib-arm-none-eabi and qemu-system-arm",
)
@pytest.mark.parametrize(
    ("name", "flash_bytes", "ram_bytes"),
    [("multistage", 2_500, 400), ("shield", 48_000, 2_000), ("apg", 48_000, 2_000)],
)
def test_a_controller_runs_on_a_cortex_m4(exported, name, flash_bytes, ram_bytes):
    measure = runpy.run_path(str(EXAMPLES / "cortex_m4" / "run.py"))["measure"]
    found = measure(exported(name)[2])
    assert 1000 < found.flash_bytes < flash_bytes and found.ram_bytes < ram_bytes
    assert abs(found.return_gap) < 0.005 and found.instructions.min() > 100
    supervised = measure(exported(name, supervise=True)[2])
    assert 500 < supervised.flash_bytes - found.flash_bytes <= 2048 and supervised.ram_bytes - found.ram_bytes <= 128
    assert abs(supervised.return_gap) < 0.005
