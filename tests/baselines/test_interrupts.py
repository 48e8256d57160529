"""Ctrl-C in a solver raises, and a search that did not converge is no oracle."""

import os
import signal
import subprocess
import sys
import threading

import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.agents.episode import play
from battgym.baselines.catalog import control_ids
from battgym.benchmark import evaluation
from battgym.control import trajectory
from battgym.control.interrupts import interruptible
from battgym.control.trajectory import TrajectoryProblem, Unknown
from battgym.data.cycle import Cycle, standard_cycle
from battgym.errors import NotConvergedError

CYCLE = "EVEnergy-Cycle-v0"
TRIP = Cycle("short", np.arange(131.0), standard_cycle("udds").speed_mps[:131], np.zeros(131))
posix = pytest.mark.skipif(sys.platform == "win32", reason="signals another process")


@pytest.fixture
def ctrl_c_in_solver(monkeypatch):
    """Another process sends SIGINT as soon as a solver is called. The solver runs again until that has arrived."""
    code = f"import os, sys; print(flush=True); sys.stdin.readline() and os.kill({os.getpid()}, {int(signal.SIGINT)})"
    run, arrived = TrajectoryProblem._run, []

    def handler(*_):
        arrived.append(True)
        raise KeyboardInterrupt

    def interrupted(*given):
        monkeypatch.setattr(TrajectoryProblem, "_run", run)
        sender.stdin.write(b"\n")
        while not arrived:
            solution = run(*given)
        return solution

    before = signal.signal(signal.SIGINT, handler)
    with subprocess.Popen([sys.executable, "-c", code], 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as sender:
        sender.stdout.readline()
        monkeypatch.setattr(TrajectoryProblem, "_run", interrupted)
        yield
    assert signal.signal(signal.SIGINT, before) is handler


@posix
def test_an_interrupted_oracle_raises_and_leaves_nothing_behind(ctrl_c_in_solver, monkeypatch):
    monkeypatch.setattr(evaluation, "_oracle_returns", {})
    with pytest.raises(KeyboardInterrupt):
        battgym.evaluate("pid", CYCLE, episodes=1, cycle=TRIP)
    assert not evaluation._oracle_returns
    assert 0.7 < battgym.evaluate("pid", CYCLE, episodes=1, cycle=TRIP).score < 0.95


@posix
@pytest.mark.parametrize(
    ("env_id", "name"),
    [(CYCLE, "mpc"), (CYCLE, "hmpc"), ("BattCharge-LQT-v0", "oracle"), ("BattCharge-MPC-v0", "oracle")],
)
def test_ctrl_c_raises_from_every_kind_of_solve(ctrl_c_in_solver, env_id, name):
    env = gym.make(env_id, **({"cycle": TRIP} if env_id == CYCLE else {}))
    with pytest.raises(KeyboardInterrupt):
        play(env, battgym.make_agent(name, env), 0)


def test_the_guard_leaves_other_threads_and_harmless_handlers_alone():
    done = []

    def guarded():
        with interruptible():
            done.append("block")

    thread = threading.Thread(target=guarded)
    thread.start(), thread.join()
    before = signal.signal(signal.SIGINT, lambda *_: done.append("handler"))
    try:
        with interruptible():
            signal.raise_signal(signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert done == ["block", "handler"]


def test_a_failed_solve_is_tried_again():
    def stage(now):
        now.x = now.x + now.u
        return (now.x - 1) ** 4 + now.u**2, [now.u - 0.3]

    problem = TrajectoryProblem(stage, [Unknown("x")], [Unknown("u")], [], 5, 100, max_iter=1)
    assert not problem.solve({"x": 0}, {}, {"x": 0}).converged
    assert problem.optimum({"x": 0}, {}, {"x": 0}).values["u"][0] == pytest.approx(0.3, abs=1e-4)


# The plating task's oracle rides the limits, and uses no IPOPT.
@pytest.mark.parametrize("env_id", [each for each in control_ids() if each != "BattCharge-Plating-v0"])
def test_an_oracle_that_does_not_converge_gives_no_score(env_id, monkeypatch):
    failure = trajectory.Solution({}, 0.0, False, status="Maximum_Iterations_Exceeded")
    monkeypatch.setattr(TrajectoryProblem, "_ipopt", lambda *_: None)
    monkeypatch.setattr(TrajectoryProblem, "_run", lambda *_: failure)
    monkeypatch.setattr(evaluation, "_oracle_returns", {})
    with pytest.raises(NotConvergedError, match=f"oracle of {env_id} found no optimum.*Maximum_Iterations"):
        battgym.evaluate("idle", env_id, seeds=[0])
    assert not evaluation._oracle_returns
