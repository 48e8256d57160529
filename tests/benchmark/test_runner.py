import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial

import pytest

import battgym
from battgym.benchmark.episode_worker import run_afresh
from battgym.benchmark.ranking import rank
from battgym.benchmark.runner import run_benchmark

pytestmark = pytest.mark.slow
ID = "BattCharge-MPC-v0"
AGENTS = ["mpc-ga", "random", "mine:slow"]


def rows(agents, episodes=6, settings=None, **options):
    (contest,) = run_benchmark({ID: settings or {}}, agents, episodes, **options)
    return {row.agent: row for row in rank(contest).rows}


def returns(**options):
    return {name: row.returns for name, row in rows(AGENTS, **options).items()}


def played(agents, **options):
    counts = []
    rows(agents, on_progress=lambda done, total: counts.append(total), **options)
    return len(counts)


def test_serial_parallel_cluster_and_resumed_runs_agree(own_agents, local_cluster):
    serial = returns()
    assert serial["mpc-ga"] == [battgym.evaluate("mpc-ga", ID, episodes=6).returns.tolist()]
    assert returns(jobs=2) == serial

    with local_cluster(2) as cluster:
        victim, killed = cluster.workers[0].pid, []

        def kill_a_worker(done, _):
            if done == 5:
                killed.append(os.kill(victim, signal.SIGKILL))

        assert returns(scheduler=cluster.scheduler_address, on_progress=kill_a_worker) == serial and killed

    out = own_agents / "results"
    command = [sys.executable, "-m", "battgym", "leaderboard", "--env", ID, "--episodes", "6", "--out", out]
    with subprocess.Popen([*command, *(f"--agent={name}" for name in AGENTS)], stderr=subprocess.DEVNULL) as process:
        while sum(path.read_text().count("\n") for path in out.glob("episodes/*")) < 5:
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    (log,) = out.glob("episodes/*")
    kept, totals = log.read_text().count("\n"), []
    with log.open("a") as file:
        file.write('{"format": "battgym-epi')
    assert returns(out=out, on_progress=lambda _, total: totals.append(total)) == serial
    assert 5 <= kept < 18 and totals[0] == 18 - kept


def test_an_own_agent_is_ranked_among_stored_baselines(own_agents):
    assert played(["mine:steady"]) == 6
    board = rows(["mine:steady", "mine:peeking"])
    assert set(board) == {*battgym.list_agents(ID), "mine:steady", "mine:peeking"}
    assert board["cccv"].rank < board["mine:steady"].rank < board["idle"].rank
    assert len(board["ppo"].returns) == 5
    # What it peeked into was not the running environment.
    assert board["mine:peeking"].returns == [battgym.evaluate(lambda _: [-0.4], ID, episodes=6).returns.tolist()]


def test_results_of_other_settings_or_an_edited_agent_are_never_mixed_in(own_agents):
    out, task = own_agents / "results", {"BattCharge-LQT-v0": {}}
    assert (played(["mine:steady"], out=out), played(["mine:steady"], out=out)) == (6, 0)
    (own_agents / "mine.py").write_text((own_agents / "mine.py").read_text().replace("-0.4", "-0.5"))
    assert played(["mine:steady"], out=out) == 6
    usual = run_benchmark(task, ["cc"], 1, out=out)[0].runs("cc")
    changed = run_benchmark({"BattCharge-LQT-v0": {"scenario": {"soc": 0.2}}}, ["cc"], 1, out=out)[0].runs("cc")
    assert usual[0][0].total_reward != changed[0][0].total_reward
    lines = [json.loads(line) for path in out.glob("episodes/*") for line in path.read_text().splitlines()]
    assert all(line["format_version"] == 1 and line["battgym"] == battgym.__version__ for line in lines)
    assert {"scenario": {"soc": 0.2}} in [line["settings"] for line in lines]


def test_failing_agents_are_reported_with_the_cause_and_the_others_go_on(own_agents):
    causes = {
        "raising": "ZeroDivisionError",
        "hanging": "time limit of 2 s",
        "not_a_number": "NaN",
        "crashing": "status 7",
    }
    board = rows([*(f"mine:{name}" for name in causes), "mine:absent", "mine:steady"], time_limit_s=2, jobs=2)
    for name, cause in {**causes, "absent": "AttributeError"}.items():
        assert cause in board[f"mine:{name}"].failure and board[f"mine:{name}"].value is None
    assert board["mine:steady"].value > 0.1


def test_a_built_in_agent_that_refuses_the_settings_fails_only_if_it_was_named():
    tasks = {"BattSOC-Estimate-v0": {"cell": "3rc", "cycle": "us06"}}
    (unnamed,), (named,) = run_benchmark(tasks, episodes=1), run_benchmark(tasks, ["narx"], 1)
    assert not unnamed.failures and any(note.startswith("narx is left out") for note in rank(unnamed).notes)
    assert list(named.failures) == ["narx"] and rank(named).rows[0].failure


def test_agents_that_cannot_be_found_are_refused_before_anything_runs(own_agents):
    (own_agents / "empty").mkdir()
    (own_agents / "text.zip").write_text("no archive")
    causes = {"nobody": "choose from: cccv", "absent:make": "cannot find the module", "empty": "holds no policy.npz"}
    for spec, cause in {**causes, "gone/model.zip": "no file or folder", "text.zip": "not a model"}.items():
        with pytest.raises(ValueError, match=cause):
            rows([spec])


def test_evaluate_and_the_leaderboard_treat_a_factory_and_a_wrapper_alike(own_agents):
    board = rows(["a=mine:counting", "b=mine:counting", "b=mine:steady"], 3, wrap={"a": "mine:doubled"})
    assert board["a"].returns == [battgym.evaluate("mine:counting", ID, 3, wrap="mine:doubled").returns.tolist()]
    assert board["b"].returns == [
        battgym.evaluate(f"mine:{each}", ID, 3).returns.tolist() for each in ("counting", "steady")
    ]
    assert board["a"].returns[0] != board["b"].returns[0]


def write_package(folder, level, weight):
    """A factory that is re-exported, imports late, and reads a file. Edits keep each file's size and time."""
    (folder / "pack").mkdir(exist_ok=True)
    code = "def make():\n    level = __import__('pack.late').late.LEVEL + float(open('weight.txt').read())\n"
    texts = {
        "pack/__init__.py": "from pack.agent import make",
        "pack/agent.py": code + "    return lambda observation: [level]",
        "pack/late.py": f"LEVEL = {level}",
        "weight.txt": str(weight),
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
        os.utime(folder / name, (1e9, 1e9))
    return [battgym.evaluate(lambda _: [level + weight], ID, episodes=2).returns.tolist()]


def test_an_edit_to_anything_that_the_agent_loads_is_seen_and_reuse_is_told(own_agents):
    for level, weight, reused in [(-0.4, 0.1, 0), (-0.4, 0.1, 2), (-0.5, 0.1, 0), (-0.5, 0.2, 0), (-0.4, 0.1, 2)]:
        expected = write_package(own_agents, level, weight)
        (contest,) = run_benchmark({ID: {}}, ["pack:make"], 2, out=own_agents / "results")
        board = rank(contest)
        assert [row.returns for row in board.rows if row.agent == "pack:make"] == [expected]
        assert contest.reused == reused and any("Reused 2 stored" in note for note in board.notes) == bool(reused)


def test_a_cluster_plays_an_edited_agent_anew_and_its_end_is_a_message(own_agents, local_cluster):
    with local_cluster(1) as cluster:
        address = cluster.scheduler_address
        for level in (-0.4, -0.5):
            expected = write_package(own_agents, level, 0.1)
            assert rows(["pack:make"], 2, scheduler=address)["pack:make"].returns == expected
        with pytest.raises(ValueError, match="lost the Dask scheduler"):
            rows(["mine:slow"], 20, scheduler=address, on_progress=lambda *_: cluster.close())


def test_an_agents_own_processes_end_with_the_run(own_agents):
    import psutil

    rows(["mine:spawning"], 2)
    helpers = [int(line) for line in (own_agents / "helpers.txt").read_text().split()]

    def lives(pid):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE

    deadline_s = time.monotonic() + 20
    while any(map(lives, helpers)) and time.monotonic() < deadline_s:
        time.sleep(0.05)
    assert len(helpers) == 2 and not any(map(lives, helpers))


NEWEST = """
from pathlib import Path
def make():
    if not Path("levels").exists():
        Path("levels").mkdir(), Path("levels/1").write_text("-0.4")
    level = float(max(Path("levels").iterdir()).read_text())
    return lambda observation: [level + {}]
"""


def test_a_newer_checkpoint_an_own_output_and_another_copy_of_the_module_are_seen(own_agents, monkeypatch):
    def check(level, reused):
        (contest,) = run_benchmark({ID: {}}, ["newest:make"], 1, out=own_agents / "results")
        expected = battgym.evaluate(lambda _: [level], ID, episodes=1).returns[0]
        assert (contest.runs("newest:make")[0][0].total_reward, contest.reused) == (pytest.approx(expected), reused)

    for copy, offset in (("first", 0.0), ("second", 0.1)):
        (own_agents / copy).mkdir()
        (own_agents / copy / "newest.py").write_text(NEWEST.format(offset))
    monkeypatch.syspath_prepend(own_agents / "first")
    check(-0.4, 0), check(-0.4, 1)
    (own_agents / "levels" / "1").write_text("-0.5")
    check(-0.5, 0)
    (own_agents / "levels" / "2").write_text("-0.6")
    check(-0.6, 0)
    monkeypatch.syspath_prepend(own_agents / "second")
    check(-0.5, 0)


def test_a_job_for_a_cluster_runs_in_a_new_process_in_the_callers_folder(tmp_path):
    assert run_afresh(os.getcwd, str(tmp_path), battgym.__version__) == str(tmp_path.resolve())
    with pytest.raises(ValueError, match="unknown environment id"):
        run_afresh(partial(battgym.list_agents, "Nothing-v0"), str(tmp_path), battgym.__version__)
    with pytest.raises(ValueError, match="install the same"):
        run_afresh(os.getcwd, str(tmp_path), "0.0.1")


def test_each_task_is_handed_over_before_the_next_one_plays():
    events = []
    run_benchmark(
        {"BattCharge-MPC-v0": {}, "BattCharge-LQT-v0": {}},
        ["idle"],
        2,
        on_progress=lambda done, total: events.append(done / total),
        on_contest=lambda contest: events.append((contest.task.env_id, len(contest.runs("idle")[0]))),
    )
    assert events[events.index(("BattCharge-MPC-v0", 2)) - 1] == 0.5 and events[-2:] == [1, ("BattCharge-LQT-v0", 2)]


FALLING_BACK = """
import glob, os, pathlib, tempfile
import numpy as np

def make():
    level = -1.0
    try:
        LOOK
    except (OSError, ImportError):
        pass
    if not os.path.exists("logs"):
        os.mkdir("logs")
    tempfile.NamedTemporaryFile(dir=".").close()
    return lambda observation: np.array([level])
"""


@pytest.mark.parametrize(
    ("look", "file"),
    [
        ("level = float(open('weights/w.txt').read())", "weights/w.txt"),
        ("level = float(np.loadtxt('w.txt'))", "w.txt"),
        ("level = -0.4 if pathlib.Path('w.txt').is_file() else level", "w.txt"),
        ("level = -0.4 if os.access('w.txt', os.R_OK) else level", "w.txt"),
        ("level = -0.4 if glob.glob('weights/*.txt') else level", "weights/w.txt"),
        ("import trained; level = -0.4", "trained.py"),
    ],
)
def test_an_agent_that_fell_back_plays_again_once_its_file_is_there(own_agents, look, file):
    (own_agents / "careful.py").write_text(FALLING_BACK.replace("LOOK", look))
    out = own_agents / "results"
    before = rows(["careful:make"], 1, out=out)["careful:make"].value
    assert before < 0.1 and played(["careful:make"], episodes=1, out=out) == 0
    (own_agents / file).parent.mkdir(exist_ok=True)
    (own_agents / file).write_text("-0.4")
    assert rows(["careful:make"], 1, out=out)["careful:make"].value > 0.5


def test_a_factory_gets_the_same_spec_as_in_evaluate(own_agents):
    (own_agents / "asking.py").write_text(
        "def make(env):\n"
        f"    assert env.spec.id == {ID!r} and env.spec.kwargs['cell'] == '3rc'\n"
        "    return lambda observation: [-0.5]\n"
    )
    expected = battgym.evaluate("asking:make", ID, 1, cell="3rc").returns.tolist()
    sys.modules.pop("asking")
    assert rows(["asking:make"], 1, {"cell": "3rc"})["asking:make"].returns == [expected]
