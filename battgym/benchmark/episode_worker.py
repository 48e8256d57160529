"""Plays each episode in a worker process, so that an agent which hangs or crashes takes nothing else with it.

This guards against accidents. It is no sandbox: an agent's code runs with the user's rights.
"""

import os
import queue
import sys
import time
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from threading import Thread
from typing import Any, NamedTuple
from uuid import uuid4

import cloudpickle
import gymnasium as gym
import numpy as np

from battgym import __version__
from battgym.agents.agent import Agent
from battgym.agents.seeds import TEST_SEEDS
from battgym.benchmark.entrants import OWN, Entrant
from battgym.benchmark.provenance import Watcher
from battgym.benchmark.store import Outcome, pack_actions
from battgym.benchmark.worker_pool import GONE, GREETING, Failure, Worker, borrowed, end_group, relay, send
from battgym.data.notices import suppress_data_warnings
from battgym.envs.single import TaskEnv
from battgym.errors import InputError
from battgym.players._player import Player, score_warnings
from battgym.registry import register_task

_ALIVE = "alive"


class Match(NamedTuple):
    task: str  # module:Class
    settings: dict[str, Any]
    entrant: Entrant
    seed: int
    time_limit_s: float | None  # for the agent's set-up, and for each decision
    folder: str  # against which relative paths and modules are found
    run: str  # new for each leaderboard


def play_in_worker(match: Match) -> Outcome | Failure:
    # Users' agents do not share a process, so that each one's files are known apart.
    with borrowed(match.run, match.entrant.name if match.entrant.kind == OWN else "") as worker:
        result = _ask(worker, match)
        if isinstance(result, Failure) and not result.refused:
            worker.close()
    return result


class _Job(NamedTuple):
    job: Callable[[], Any]
    folder: str


def run_afresh(job: Callable[[], Any], folder: str, version: str, run: str | None = None) -> Any:
    """Do `job` in a new process in `folder`. A cluster's worker lives long, and may hold a user's older modules.

    `dismiss_workers(run)` ends it.
    """
    if version != __version__:
        raise InputError(f"a worker has battgym {__version__}, not {version}: install the same everywhere")
    with borrowed(run or uuid4().hex, uuid4().hex) as worker:
        worker.tell(_Job(job, folder))
        result = worker.messages.get()
        worker.close()
    if isinstance(result, Failure) or result == GONE:
        raise InputError(getattr(result, "cause", "a worker's process died, perhaps for lack of memory"))
    return result


def _ask(worker: Worker, match: Match) -> Outcome | Failure:
    worker.tell(match)
    patience_s = None  # starting Python and compiling the task are not the agent's time
    while True:
        try:
            message = worker.messages.get(timeout=patience_s)
        except queue.Empty:
            return Failure(f"no decision within the time limit of {match.time_limit_s:g} s")
        if message == GONE:
            return Failure(f"its process ended with status {worker.process.wait()}")
        if message != _ALIVE:
            return message
        patience_s = match.time_limit_s and 1.1 * match.time_limit_s


def serve() -> None:
    """The worker's life. It ends when its parent does, even in mid-episode."""
    inbound, outbound = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what an agent prints must reach neither the pipe nor the parent's JSON
    outbound.write(GREETING)
    outbound.flush()
    matches: queue.SimpleQueue[Match | _Job | Failure] = queue.SimpleQueue()
    Thread(target=relay, args=(inbound, matches.put, lambda: end_group(os.getpid())), daemon=True).start()
    env, env_for, watcher = None, None, Watcher()
    while True:
        match = matches.get()
        result: Outcome | Failure
        try:
            if isinstance(match, Failure):
                raise InputError(match.cause)
            if Path(match.folder).is_dir():
                os.chdir(match.folder)
            if isinstance(match, _Job):
                send(outbound, match.job())
                continue
            named = match.task, match.entrant.source, match.entrant.wrap or ""
            watcher.packages |= {each.replace(":", ".").partition(".")[0] for each in named if ":" in each} - {
                "battgym"
            }
            if watcher.packages and "" not in sys.path:
                sys.path.insert(0, "")
            if env is None or env_for != cloudpickle.dumps(match[:2]):
                env, env_for = _make_env(match, scoring=True), cloudpickle.dumps(match[:2])
            result = _play(env, match, lambda: send(outbound, _ALIVE))
            if isinstance(result, Outcome) and (match.entrant.kind == OWN or not env.task.is_built_in):
                result = result._replace(files=watcher.files())
            sys.stdout.flush()
            send(outbound, result)
        except (Exception, SystemExit) as error:
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"[:300]
            send(outbound, Failure(" ".join(cause.split())))


def _make_env(match: Match, scoring: bool = False) -> Any:
    """By `gym.make`, as in `evaluate`. The module that registered a user's id need not be the task's own."""
    kind = resolve_name(match.task)
    env_id, keywords = kind.env_id, kind.scoring_keywords(match.settings) if scoring else match.settings
    if env_id not in gym.registry:
        register_task(env_id, match.task)
    with suppress_data_warnings():  # by the parent
        return gym.make(gym.spec(env_id), task=match.task, **keywords).unwrapped


def _play(env: TaskEnv, match: Match, report_alive: Callable[[], None]) -> Outcome | Failure:
    entrant = match.entrant
    env.reset(seed=match.seed)
    report_alive()
    with score_warnings() as warned:
        try:
            # A new agent for every episode: results do not depend on their order.
            player = Player(entrant.agent, env, lambda: _make_env(match))
        except InputError as error:
            return Failure(str(error), refused=entrant.kind != OWN)
        episode = player.play(
            match.seed, lambda each: _Watched(each, report_alive, 0.1 * (match.time_limit_s or np.inf))
        )
    return Outcome(
        battgym=__version__,
        env_id=env.task.env_id,
        settings=match.settings,
        task_digest=env.task.digest,
        agent=entrant.name,
        agent_fingerprint=entrant.fingerprint,
        seed=match.seed,
        total_reward=episode.total_reward,
        violated=episode.breaks_a_limit(env.task),
        decision_s=episode.decision_s,
        failed_solves=episode.failed_solves,
        figures=episode.figures(env.task),
        actions=pack_actions(episode.actions) if match.seed == TEST_SEEDS[0] else None,
        warnings=warned,
    )


class _Watched(Agent):
    def __init__(self, agent: Agent, report_alive: Callable[[], None], every_s: float) -> None:
        self.agent, self.report_alive, self.every_s = agent, report_alive, every_s
        report_alive()

    def reset(self) -> None:
        self.reported_s = time.monotonic()
        self.agent.reset()

    def act(self, observation: np.ndarray) -> np.ndarray:
        if time.monotonic() > self.reported_s + self.every_s:
            self.report_alive()
            self.reported_s = time.monotonic()
        action = self.agent.act(observation)
        self.failed_solves = self.agent.failed_solves
        return action
