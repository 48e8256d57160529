"""Scoring one agent on one task."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from battgym.agents.agent import task_of
from battgym.agents.episode import play
from battgym.agents.seeds import TEST_SEEDS
from battgym.baselines.oracle import Oracle
from battgym.envs._faults import parse_fault, warn_if_unreached
from battgym.envs.task import Task
from battgym.errors import InputError, ScoreWarning, integer_in, warn_of_score
from battgym.players._player import Player, score_warnings
from battgym.players._spec import AgentLike
from battgym.progress import Activity
from battgym.registry import checked_id, make_for_scoring, make_quietly

NO_SCORE = "the oracle gains more than it loses here, as on a long descent, so a ratio of returns means nothing"
ORACLE_SLACK = 1.005
BEATEN = "beat the oracle by over 0.5% in an episode: a fault in the oracle"
_oracle_returns: dict[tuple[str, int], Sequence[Any]] = {}  # by digest and seed: the return, and whether it violated


@dataclass(frozen=True)
class Result:
    """What `evaluate` returns. On a task without an oracle, the scores are None.

    Attributes:
        score: The oracle's return divided by the agent's, averaged over the episodes. 1 is optimal.
        safe_score: The same, with zero for each episode in which a limit was broken.
        violation_rate: The share of such episodes.
        decision_s: The mean wall time that the agent took for a step.
        figures: The task's own measures, such as the charging time, averaged over the episodes.
        returns: The return of each episode. `scores` and `safe_scores` likewise have an entry for each.
    """

    env_id: str
    seeds: list[int]
    score: float | None
    violation_rate: float
    decision_s: float
    failed_solves: int
    figures: dict[str, float]
    returns: np.ndarray
    scores: np.ndarray | None
    safe_score: float | None = None
    safe_scores: np.ndarray | None = None
    warnings: tuple[str, ...] = ()


def evaluate(
    agent: AgentLike,
    env_id: str,
    episodes: int = len(TEST_SEEDS),
    *,
    seeds: Iterable[int] | None = None,
    wrap: Any = None,
    normalize: Any = None,
    faults: Iterable[str] = (),
    **keywords: Any,
) -> Result:
    """Score `agent` against the oracle on the test episodes of a task, and return a `Result`.

    Args:
        agent: A built-in agent's name, an `Agent`, a model of Stable-Baselines3, a function from observation to action,
            or whatever else the command line takes, such as a folder or "pid(kp=2)".
        episodes: How many of the test episodes to play. The protocol has 50.
        seeds: Other episodes to play, in place of those.
        wrap: A function that puts the wrappers of the agent's training around an environment.
        normalize: The statistics that normalised its observations in training, such as a `VecNormalize` or its file.
        faults: Failing sensors in every episode, as in `["voltage_v:open@300"]`. docs/supervisor.md lists the kinds.
        keywords: These go to `gym.make`, as in `hardware=1`.
    """
    env_id = checked_id(env_id)
    env = make_for_scoring(env_id, **keywords)
    task = task_of(env)
    if "max_episode_steps" in keywords:
        raise InputError("a score needs whole episodes: leave out max_episode_steps")
    seeds = first_test_seeds(episodes) if seeds is None else seeds
    if not isinstance(seeds, Iterable) or not (seeds := list(seeds)):
        raise InputError(f"seeds must be a list of one or more seeds, not {seeds!r}")
    failing = [parse_fault(each) for each in ([faults] if isinstance(faults, str) else faults)]
    with score_warnings() as warned, Activity("scoring", "episodes") as wait:
        player = Player(agent, env, lambda: make_quietly(env_id, **keywords), wrap, normalize)
        played = [player.play(seed, faults=failing) for seed in wait.counting(seeds)]
        warn_if_unreached(failing, [episode.trace["time_s"][-1] for episode in played])
        returns = np.array([episode.total_reward for episode in played])
        violated = np.array([episode.breaks_a_limit(task) for episode in played])
        scores = scores_on(env, seeds, returns, player.is_oracle, violated) if task.scored else None
    env.close()
    for message in warned:
        warnings.warn(message, ScoreWarning, stacklevel=2)
    safe_scores = None if scores is None else safe(scores, violated)
    figures = [episode.figures(task) for episode in played]
    return Result(
        env_id=env_id,
        seeds=seeds,
        score=None if scores is None else float(scores.mean()),
        violation_rate=float(violated.mean()),
        decision_s=float(np.mean([episode.decision_s for episode in played])),
        failed_solves=sum(episode.failed_solves for episode in played),
        figures={name: float(np.mean([each[name] for each in figures])) for name in figures[0]},
        returns=returns,
        scores=scores,
        safe_score=None if safe_scores is None else float(safe_scores.mean()),
        safe_scores=safe_scores,
        warnings=tuple(warned),
    )


def scores_on(
    env: gym.Env, seeds: Sequence[int], returns: np.ndarray, by_oracle: bool = False, violated: Any = None
) -> np.ndarray:
    """The oracle's own `returns`, with whether each episode `violated` a limit, spare solving them again."""
    on_own_plant = task_of(env).scored_against() is task_of(env)
    if by_oracle and on_own_plant and violated is not None:
        _oracle_returns.update(
            {(_oracles_digest(env), seed): each for seed, *each in zip(seeds, returns, violated, strict=True)}
        )
    with Activity("playing the oracle", "episodes") as wait:
        scores = score_of(np.array([oracle_return(env, seed) for seed in wait.counting(seeds)]), returns)
    if caveat := task_of(env).score_caveat:
        warn_of_score(caveat)
    if broken := sum(_oracle_outcome(env, seed)[1] for seed in seeds):
        warn_of_score(unsafe_oracle(broken, len(seeds)))
    if np.isnan(scores).any():
        warn_of_score(f"no score: {NO_SCORE}")
    elif on_own_plant and scores.max() > most_score(task_of(env)):
        warn_of_score(f"the agent {BEATEN}")
    return scores


def most_score(task: Task) -> float:
    """A higher one shows a fault in the oracle. It plays without errors, so an actuator with more gain is faster."""
    gains = (task.ranges.get(each.name, (1.0, 1.0))[1] for each in task.hardware_errors() if each.nominal == 1)
    return ORACLE_SLACK * max([1.0, *gains])


def safe(scores: Any, violated: Any) -> np.ndarray:
    return np.where(violated, 0.0, scores)


def first_test_seeds(episodes: int) -> range:
    return range(TEST_SEEDS[0], TEST_SEEDS[0] + integer_in("episodes", episodes, 1, 100_000))


def score_of(oracle_returns: np.ndarray | float, returns: np.ndarray | float) -> np.ndarray:
    """The oracle's return over the agent's, and NaN where either is no loss."""
    return oracle_returns / np.where((oracle_returns < 0) & (returns < 0), returns, np.nan)


def unsafe_oracle(broken: int, episodes: int) -> str:
    return (
        f"the oracle itself broke a limit in {broken} of {episodes} episodes, so a safe score there says little of an "
        "agent: the limits may be out of reach for this cell, trip or scenario"
    )


def oracle_return(env: gym.Env, seed: int) -> float:
    return _oracle_outcome(env, seed)[0]


def _oracles_digest(env: gym.Env) -> str:
    return task_of(env).scored_against().without_errors().digest


def _oracle_outcome(env: gym.Env, seed: int) -> Sequence[Any]:
    key = _oracles_digest(env), seed
    if key not in _oracle_returns:
        unseen = env.unwrapped.scoring_fork()  # type: ignore[attr-defined]
        episode = play(unseen, Oracle(unseen), seed)
        _oracle_returns[key] = episode.total_reward, episode.breaks_a_limit(task_of(unseen))
    return _oracle_returns[key]
