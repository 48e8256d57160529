"""Plays each episode in a child process, so that an agent which hangs or crashes takes nothing else with it.

This guards against accidents. It is no sandbox: an agent's code runs with the user's rights.
"""

import os
import pickle
import queue
import random
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import IO, Any, NamedTuple

import numpy as np

from battgym import __version__
from battgym.baselines.agent import Agent
from battgym.baselines.catalog import make_agent
from battgym.baselines.episode import play
from battgym.baselines.seeds import TEST_SEEDS
from battgym.benchmark.entrants import OWN, Entrant, build_agent
from battgym.benchmark.store import Outcome, pack_actions
from battgym.envs.single import TaskEnv
from battgym.errors import InputError

_ALIVE, _GONE = "alive", "gone"
_idle_children: queue.SimpleQueue["_Child"] = queue.SimpleQueue()


class Match(NamedTuple):
    task: str  # module:Class
    settings: dict[str, Any]
    entrant: Entrant
    seed: int
    time_limit_s: float | None  # for the agent's set-up, and for each decision
    folder: str  # against which relative paths and modules are found


class Failure(NamedTuple):
    cause: str
    refused: bool = False  # the agent says that it is not made for these settings


def referee(match: Match) -> Outcome | Failure:
    try:
        child = _idle_children.get_nowait()
    except queue.Empty:
        child = _Child()
    result: Outcome | Failure = Failure("interrupted")
    try:
        result = child.ask(match)
    finally:
        if isinstance(result, Outcome):
            _idle_children.put(child)
        else:
            child.close()
    return result


def dismiss_children() -> None:
    """End the idle processes, which may hold an older version of a user's module."""
    with suppress(queue.Empty):
        while True:
            _idle_children.get_nowait().close()


class _Child:
    def __init__(self) -> None:
        # One thread each, so that parallel episodes do not fight over cores.
        environment = {"OMP_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        command = [sys.executable, "-P", "-c", f"import {__name__} as referee; referee.serve()"]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment)
        self.messages: queue.SimpleQueue[Any] = queue.SimpleQueue()
        Thread(
            target=_relay, args=(self.process.stdout, self.messages.put, lambda: self.messages.put(_GONE)), daemon=True
        ).start()

    def ask(self, match: Match) -> Outcome | Failure:
        assert self.process.stdin
        with suppress(OSError):  # a dead child shows below
            _send(self.process.stdin, match)
        patience_s = None  # starting Python and compiling the task are not the agent's time
        while True:
            try:
                message = self.messages.get(timeout=patience_s)
            except queue.Empty:
                return Failure(f"no decision within the time limit of {match.time_limit_s:g} s")
            if message == _GONE:
                return Failure(f"its process ended with status {self.process.wait()}")
            if message != _ALIVE:
                return message
            patience_s = match.time_limit_s and 1.1 * match.time_limit_s

    def close(self) -> None:
        assert self.process.stdin
        self.process.kill()
        self.process.wait()
        with suppress(OSError):
            self.process.stdin.close()


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _relay(pipe: IO[bytes], deliver: Callable[[Any], None], at_end: Callable[[], None]) -> None:
    with pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            deliver(pickle.load(pipe))
    at_end()


def serve() -> None:
    """The child's life. It ends when its parent does, even in mid-episode."""
    inbound, outbound = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what an agent prints must reach neither the pipe nor the parent's JSON
    matches: queue.SimpleQueue[Match] = queue.SimpleQueue()
    Thread(target=_relay, args=(inbound, matches.put, lambda: os._exit(0)), daemon=True).start()
    env, env_for = None, None
    with suppress(KeyboardInterrupt):
        while True:
            match = matches.get()
            result: Outcome | Failure
            try:
                if Path(match.folder).is_dir():
                    os.chdir(match.folder)
                if env is None or env_for != pickle.dumps(match[:2]):
                    env, env_for = TaskEnv(match.task, **match.settings), pickle.dumps(match[:2])
                result = _play(env, match, lambda: _send(outbound, _ALIVE))
            except (Exception, SystemExit) as error:
                result = Failure(" ".join(f"{type(error).__name__}: {error}".split())[:300])
            sys.stdout.flush()
            _send(outbound, result)


def _play(env: TaskEnv, match: Match, report_alive: Callable[[], None]) -> Outcome | Failure:
    env.reset(seed=match.seed)
    report_alive()
    # A new agent and the same global random state for every episode: results do not depend on their order.
    random.seed(0)
    np.random.seed(0)
    try:
        if match.entrant.kind in ("rl", OWN):
            agent = build_agent(match.entrant.source, env, lambda: TaskEnv(match.task, **match.settings))
        else:
            agent = make_agent(match.entrant.name, env)
    except InputError as error:
        return Failure(str(error), refused=True)
    if "torch" in sys.modules:
        sys.modules["torch"].manual_seed(0)
    report_alive()
    episode = play(env, _Watched(agent, report_alive, 0.1 * (match.time_limit_s or np.inf)), match.seed)
    return Outcome(
        battgym=__version__,
        env_id=env.task.env_id,
        settings=match.settings,
        task_digest=env.task.digest,
        agent=match.entrant.name,
        agent_fingerprint=match.entrant.fingerprint,
        seed=match.seed,
        total_reward=episode.total_reward,
        violated=episode.violated,
        decision_s=episode.decision_s,
        failed_solves=int(agent.failed_solves),
        figures={name: float(value) for name, value in env.task.figures(episode.trace).items()},
        actions=pack_actions(episode.actions) if match.seed == TEST_SEEDS[0] else None,
    )


class _Watched(Agent):
    def __init__(self, agent: Agent, report_alive: Callable[[], None], every_s: float) -> None:
        self.agent, self.report_alive, self.every_s = agent, report_alive, every_s

    def reset(self) -> None:
        self.reported_s = time.monotonic()
        self.agent.reset()

    def act(self, observation: np.ndarray) -> np.ndarray:
        if time.monotonic() > self.reported_s + self.every_s:
            self.report_alive()
            self.reported_s = time.monotonic()
        return self.agent.act(observation)
