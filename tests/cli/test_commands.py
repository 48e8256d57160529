import csv
import json
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

import battgym
from battgym.cli import main

ID = "BattCharge-SDRE-v0"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        with pytest.raises(SystemExit) as stopped:
            main(line.split())
        return stopped.value.code, *capsys.readouterr()

    return run


def test_list(command):
    assert json.loads(command("list --json")[1]) == {each: battgym.list_agents(each) for each in battgym.ENV_IDS}
    assert "sdre, pid, cccv" in command("list")[1]


def test_run_scores_draws_and_writes_each_step(command, tmp_path):
    status, out, _ = command(f"run {ID} --agent pid --plot run.png --csv run.csv --json")
    result, steps = json.loads(out), list(csv.DictReader((tmp_path / "run.csv").read_text().splitlines()))
    assert status == 0 and result["score"] == battgym.evaluate("pid", ID, episodes=1).score
    assert len(steps) == 361 and sum(float(step["reward"]) for step in steps) == pytest.approx(result["return"])
    assert imread(tmp_path / "run.png").std() > 0.05


def test_set_takes_keywords_values_and_ranges(command):
    out = command("run BattCharge-LQT-v0 --agent cc --set dt_s=60 --set soc=0.2,0.3 --set randomize=false --json")[1]
    assert json.loads(out)["settings"] == {"dt_s": 60, "randomize": False, "scenario": {"soc": [0.2, 0.3]}}
    assert json.loads(out)["steps"] == 120


@pytest.mark.slow
def test_leaderboard_on_a_users_trip_runs_the_tasks_that_take_one(command, tmp_path):
    (tmp_path / "trip.csv").write_text("time (s),speed (km/h)\n0,0\n20,50\n40,50\n60,0\n")
    status, out, _ = command("leaderboard --set cycle=trip.csv --agent pid --episodes 1 --out results --json")
    tasks = json.loads(out)["tasks"]
    assert status == 0 and [task["env_id"] for task in tasks] == ["EVEnergy-Cycle-v0", "EVEnergy-Thermal-v0"]
    assert 0.5 < tasks[0]["agents"][0]["score"] < 1 and len(list(tmp_path.glob("results/leaderboard.*"))) == 5


@pytest.mark.slow
def test_a_training_folder_is_ranked_on_its_own_task(command):
    assert command("train BattCharge-MPC-v0 --algo sac --steps 640 --seed 1 --seed 2 --out sac")[0] == 0
    assert "./sac" in command("leaderboard --agent sac")[2]
    assert "choose a new folder" in command("train BattCharge-MPC-v0 --out sac")[2]
    (task,) = json.loads(command("leaderboard --agent ./sac --episodes 2 --json")[1])["tasks"]
    (mine,) = (agent for agent in task["agents"] if agent["agent"] == "./sac")
    assert task["env_id"] == "BattCharge-MPC-v0" and len(mine["returns"]) == 2 and len(task["agents"]) > 5


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run Nothing-v0 --agent pid", f"choose from: {ID}"),
        (f"run {ID}", "--agent"),
        (f"run {ID} --agent nobody", "choose from: sdre"),
        (f"run {ID} --agent pid --set colour=red", "choose from: cell"),
        (f"run {ID} --agent pid --set soc", "KEY=VALUE"),
        (f"run {ID} --agent pid --set soc=7", "from 0 to 1"),
        (f"run {ID} --agent pid --set cell=absent.json", "absent.json"),
        (f"run {ID} --agent pid --seed -1", "at least 0"),
        (f"run {ID} --agent pid --plot run.doc", ".png"),
        (f"run {ID} --agent pid --csv .", "is a folder"),
        ("leaderboard --episodes 0", "from 1 to"),
        (f"leaderboard --env {ID} --jobs 0", "at least 1"),
        (f"train {ID} --algo dqn --out folder", "choose from: es, apg, shield, ppo, sac, td3"),
        ("frobnicate", "frobnicate"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(command, tmp_path, line, cause):
    status, out, err = command(line)
    assert (status, out, err.count("\n")) == (2, "", 1) and cause in err and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_without_torch_a_shipped_policy_runs_and_training_names_the_extra(tmp_path):
    def without_torch(line):
        code = "import sys; sys.modules.update(torch=None, stable_baselines3=None); import battgym.cli as c; c.main()"
        return subprocess.run([sys.executable, "-c", code, *line.split()], capture_output=True, text=True, cwd=tmp_path)

    assert json.loads(without_torch(f"run {ID} --agent ppo --json").stdout)["score"] > 0.8
    refused = without_torch(f"train {ID} --out folder")
    assert refused.returncode == 2 and '".[train]"' in refused.stderr


@pytest.mark.slow
def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    (tmp_path / "mine.py").write_text("def make():\n    return lambda observation: [-0.5]")
    line = [sys.executable, "-m", "battgym", "leaderboard", "--env", ID, "--agent", "充电=mine:make", "--episodes", "1"]
    done = subprocess.run(line, capture_output=True, cwd=tmp_path, env={**os.environ, "PYTHONIOENCODING": "cp1252"})
    assert done.returncode == 0 and rb"\u5145\u7535" in done.stdout


@pytest.mark.slow
def test_a_readers_warning_is_one_line_and_the_suggested_command_runs(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "data" / "awkward" / "gps-spike.csv", tmp_path / "my trip.csv")

    def run(*words):
        done = subprocess.run([sys.executable, "-m", *words], cwd=tmp_path, capture_output=True, text=True, check=True)
        (warning,) = (line for line in done.stderr.splitlines() if "my trip.csv" in line or "Warning" in line)
        assert warning.startswith("battgym: warning: my trip.csv")
        return done.stdout

    train = "battgym train EVEnergy-Follow-v1 --algo es --steps 1000 --set 'cycle=my trip.csv' --out 'my run'"
    run(*shlex.split(train.replace("my run", "two runs")), "--seed", "1", "--seed", "2", "--jobs", "2")
    suggested = shlex.split(run(*shlex.split(train)).partition("Rank it with: ")[2])
    assert "my run" in run(*suggested, "--episodes", "1", "--out", "results")


@pytest.mark.slow
def test_an_own_policy_is_ranked_twice_and_audited_on_an_open_task(command):
    assert command("train EVEnergy-Follow-v1 --algo es --steps 1000 --out mine")[0] == 0
    status, out, err = command("leaderboard --agent mine --json")
    report = json.loads(out)
    assert status == 0 and "warning" not in err
    for (task,), settings in ((report["tasks"], {}), (report["tasks_on_hardware"], {"hardware": 1})):
        own = next(each for each in task["agents"] if each["agent"] == "mine")
        assert task["settings"] == settings and own["audited_episodes"] >= 250


@pytest.mark.slow
def test_a_policy_of_the_retired_id_is_still_ranked_there(command):
    assert command("train EVEnergy-Follow-v0 --algo es --steps 1000 --out mine")[0] == 0
    status, out, _ = command("leaderboard --agent mine")
    assert status == 0 and "EVEnergy-Follow-v0" in out and "memorising" in out


@pytest.mark.slow
def test_every_module_loads_without_any_extra():
    """But for those that are named here, which only a feature of that extra imports."""
    program = """
import importlib, pathlib, sys, scipy.stats
for name in "torch stable_baselines3 sb3_contrib pysindy yaml pybamm bpx onnx onnxruntime distributed dask".split():
    sys.modules[name] = None
root = pathlib.Path(importlib.import_module("battgym").__file__).parent
for path in sorted(root.rglob("*.py")):
    name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix("__init__").strip(".")
    try:
        name == "__main__" or importlib.import_module(f"battgym.{name}".strip("."))
    except ImportError:
        print(name)
"""
    needy = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert set(needy) <= {"envs.sb3", "learners.sb3", "learners.sb3.export", "surrogates.training"}
