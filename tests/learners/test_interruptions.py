"""No run is lost: to Ctrl-C, a kill, a second run, or a checkpoint that cannot be read."""

import json
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from battgym.agents.policy import load_policy
from battgym.errors import InputError, NewerFormatError
from battgym.learners import run
from battgym.learners.training import train

ID = "BattCharge-MPC-v0"
SMALL = {"steps": 120_000, "settings": {"episodes": [1, 2]}, "draw": False}
A_DAY = [sys.executable, "-m", "battgym", "train", ID, "--algo", "es", "--seconds", "86400"]
posix = pytest.mark.skipif(sys.platform == "win32", reason="sends signals")


def record_in(folder):
    return json.loads((folder / "training.json").read_text())


def ctrl_c_after(steps):
    return lambda done, _: done > steps and signal.raise_signal(signal.SIGINT)


def wait_for(condition, seconds=120):
    deadline_s = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.05)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    return train(ID, "es", folder, **SMALL), load_policy(folder).weights


def test_ctrl_c_at_every_generation_loses_nothing_and_changes_nothing(tmp_path, whole, monkeypatch):
    monkeypatch.setattr(run, "_SAVE_EVERY_S", 0.0)
    steps = [0]
    while len(steps) < 5:
        with pytest.raises(KeyboardInterrupt):
            train(ID, "es", tmp_path, on_progress=ctrl_c_after(steps[-1]), **SMALL)
        steps.append(record_in(tmp_path)["steps"])
        assert steps[-1] > steps[-2] and load_policy(tmp_path).about["steps"] <= steps[-1]
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert train(ID, "es", tmp_path, **SMALL)["curve"] == whole[0]["curve"]
    assert np.array_equal(load_policy(tmp_path).weights, whole[1])


def test_a_second_sigterm_does_not_cut_the_saving_short(tmp_path):
    def terminate_twice(done, _):
        for _ in range(2 * (done > 0)):
            signal.raise_signal(signal.SIGTERM)

    saved_at_exit = []
    usual = signal.signal(signal.SIGTERM, lambda *_: sys.exit(saved_at_exit.append(record_in(tmp_path)["steps"])))
    try:
        with pytest.raises(SystemExit):
            train(ID, "es", tmp_path, on_progress=terminate_twice, **SMALL | {"steps": 10**8})
    finally:
        signal.signal(signal.SIGTERM, usual)
    assert len(saved_at_exit) == 1 and saved_at_exit[0] > 0


def test_a_long_run_is_saved_by_the_clock(tmp_path, monkeypatch):
    monkeypatch.setattr(run, "_SAVE_EVERY_S", 0.0)
    saved = []

    def look(*_):
        saved.append(record_in(tmp_path)["steps"])
        if len(saved) == 4:
            raise TimeoutError

    with pytest.raises(TimeoutError):
        train(ID, "es", tmp_path, seconds=86400, on_progress=look)
    assert 0 == saved[0] < saved[1] < saved[2] < saved[3] and len(record_in(tmp_path)["curve"]) == 3


def test_a_newer_checkpoint_asks_for_an_upgrade_and_a_restart_keeps_the_better_policy(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        train(ID, "es", tmp_path, on_progress=ctrl_c_after(100_000), **SMALL)
    best = load_policy(tmp_path)
    np.savez(tmp_path / "checkpoint.npz", meta=json.dumps({"format": "battgym-es-checkpoint", "format_version": 9}))
    with pytest.raises(NewerFormatError, match="upgrade battgym"):
        train(ID, "es", tmp_path, **SMALL)
    (tmp_path / "checkpoint.npz").unlink()
    with pytest.raises(KeyboardInterrupt):
        train(ID, "es", tmp_path, on_progress=ctrl_c_after(10_000), **SMALL)
    record = record_in(tmp_path)
    assert min(loss for _, loss in record["curve"]) > record["validation_loss"] == best.about["validation_loss"]
    assert np.array_equal(load_policy(tmp_path).weights, best.weights)


@posix
@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_second_run_is_refused_and_a_signal_saves_the_first(tmp_path, number):
    with subprocess.Popen([*A_DAY, "--out", tmp_path]) as first:
        try:
            wait_for((tmp_path / "training.json").exists)
            with pytest.raises(InputError, match="another run is training into"):
                train(ID, "es", tmp_path, seed=1, **SMALL)
            first.send_signal(number)
            first.wait(60)
        finally:
            first.kill()
    assert first.returncode == 128 + number and load_policy(tmp_path).about["steps"] == record_in(tmp_path)["steps"] > 0


def stop_and_check(command, folders, workers):
    """The signal goes to the command alone, as from `kill` or across a network."""
    with subprocess.Popen(command) as process:
        try:
            wait_for(lambda: all((folder / "training.json").exists() for folder in folders))
            training = workers(process)
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    wait_for(lambda: not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in training), 20)
    assert len(training) >= len(folders) and all(record_in(folder)["steps"] > 0 for folder in folders)


@posix
@pytest.mark.slow
def test_ctrl_c_stops_and_saves_the_runs_in_local_processes(tmp_path):
    command = [*A_DAY, "--seed", "0", "--seed", "1", "--jobs", "2", "--out", tmp_path]
    folders = [tmp_path / "seed-0", tmp_path / "seed-1"]
    stop_and_check(command, folders, lambda process: psutil.Process(process.pid).children())


@posix
@pytest.mark.slow
def test_ctrl_c_stops_and_saves_the_run_on_a_cluster(tmp_path, local_cluster):
    with local_cluster(1) as cluster:
        command = [*A_DAY, "--scheduler", cluster.scheduler_address, "--out", tmp_path]
        stop_and_check(command, [tmp_path], lambda _: psutil.Process(cluster.workers[0].pid).children())
