"""Scoring one agent on one task."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike, fspath
from typing import Any

import gymnasium as gym
import numpy as np

from battgym.baselines.agent import Keyed, task_of
from battgym.baselines.episode import play
from battgym.baselines.oracles import Oracle
from battgym.baselines.rl.policy import Policy
from battgym.baselines.seeds import TEST_SEEDS
from battgym.benchmark.entrants import as_agent, build_agent
from battgym.envs.task import Task
from battgym.errors import InputError, integer_in
from battgym.registry import checked_id

NO_SCORE = "the oracle gains more than it loses here, as on a long descent, so a ratio of returns means nothing"
_oracle_returns: dict[tuple[str, int], float] = {}


@dataclass(frozen=True)
class Result:
    """Arrays have one entry per episode. On a task without an oracle, `score` and `scores` are None."""

    env_id: str
    seeds: list[int]
    score: float | None
    violation_rate: float  # the share of episodes in which any limit was broken
    decision_s: float
    failed_solves: int
    figures: dict[str, float]  # the task's own, averaged
    returns: np.ndarray
    scores: np.ndarray | None


def evaluate(
    agent: Any, env_id: str, episodes: int = len(TEST_SEEDS), *, seeds: Iterable[int] | None = None, **keywords: Any
) -> Result:
    """Play the first `episodes` test episodes, or else `seeds`. Further keywords go to `gym.make`.

    `agent` is a name, an `Agent`, an SB3 model, a function from observation to action, or what the command line takes.
    """
    env_id = checked_id(env_id)
    env = gym.make(env_id, **keywords)
    task = task_of(env)
    if "max_episode_steps" in keywords:
        raise InputError("a score needs whole episodes: leave out max_episode_steps")
    seeds = first_test_seeds(episodes) if seeds is None else seeds
    if not isinstance(seeds, Iterable) or not (seeds := list(seeds)):
        raise InputError(f"seeds must be a list of one or more seeds, not {seeds!r}")
    if isinstance(agent, str | PathLike):
        agent = build_agent(fspath(agent), env, lambda: gym.make(env_id, **keywords))
    elif type(agent) is Oracle:
        agent = Oracle(env)
    else:
        _check_made_for(agent, task)
    played = [play(env, as_agent(agent), seed) for seed in seeds]
    env.close()
    returns = np.array([episode.total_reward for episode in played])
    scores = None
    if task.scored:
        if type(agent) is Oracle:
            _oracle_returns.update({(task.digest, seed): value for seed, value in zip(seeds, returns, strict=True)})
        scores = score_of(np.array([oracle_return(env, seed) for seed in seeds]), returns)
        if np.isnan(scores).any():
            warnings.warn(NO_SCORE, stacklevel=2)
    figures = [task.figures(episode.trace) for episode in played]
    return Result(
        env_id=env_id,
        seeds=seeds,
        score=None if scores is None else float(scores.mean()),
        violation_rate=float(np.mean([episode.violated for episode in played])),
        decision_s=float(np.mean([episode.decision_s for episode in played])),
        failed_solves=sum(episode.failed_solves for episode in played),
        figures={name: float(np.mean([each[name] for each in figures])) for name in figures[0]},
        returns=returns,
        scores=scores,
    )


def _check_made_for(agent: Any, task: Task) -> None:
    own = getattr(agent, "task", None)
    if isinstance(agent, Policy) or isinstance(own, Task):
        made_for = own.env_id if own else agent.about["env_id"]
        if made_for != task.env_id:
            raise InputError(f"this agent was made for {made_for}, not for {task.env_id}")
        if own and Keyed(own) != Keyed(task):
            warnings.warn("this agent was made for other keywords, such as another cell or cycle", stacklevel=3)


def first_test_seeds(episodes: int) -> range:
    return range(TEST_SEEDS[0], TEST_SEEDS[0] + integer_in("episodes", episodes, 1, 100_000))


def score_of(oracle_returns: np.ndarray | float, returns: np.ndarray | float) -> np.ndarray:
    """The oracle's return over the agent's, and NaN where either is no loss."""
    return oracle_returns / np.where((oracle_returns < 0) & (returns < 0), returns, np.nan)


def oracle_return(env: gym.Env, seed: int) -> float:
    key = task_of(env).digest, seed
    if key not in _oracle_returns:
        unseen = env.unwrapped.fork()  # type: ignore[attr-defined]
        _oracle_returns[key] = play(unseen, Oracle(unseen), seed).total_reward
    return _oracle_returns[key]
