"""From whatever a user gives as an agent to an episode that is played as the agent was trained to play it."""

import inspect
import random
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from battgym.baselines._rescaling import rescaling_for
from battgym.baselines.adapters import as_agent
from battgym.baselines.agent import Agent, Keyed, task_of
from battgym.baselines.batches import plays_in_batches
from battgym.baselines.catalog import make_agent
from battgym.baselines.episode import Episode, Wrap, play
from battgym.baselines.oracle import Oracle
from battgym.baselines.policy import Policy
from battgym.baselines.shield import Shield
from battgym.baselines.shielding import ShieldedBatch, shield_for
from battgym.benchmark.players import sb3
from battgym.benchmark.players.files import agent_in, only_run_in
from battgym.benchmark.players.normalizing import Statistics, read_statistics, with_statistics
from battgym.benchmark.players.runs import names_built_in
from battgym.benchmark.players.shielded import Shielded
from battgym.data.notices import already_told
from battgym.envs.task import Task
from battgym.errors import InputError, ScoreWarning, warn_of_score
from battgym.registry import users_object


class Player:
    """Plays episodes of `env`. `evaluate`, `battgym run` and the leaderboard all go through here.

    A factory is called anew for each episode, with an environment from `spare_env` and never `env`. Wrappers are made
    anew too, so nothing carries over from one episode to the next.
    """

    def __init__(
        self, agent: Any, env: gym.Env, spare_env: Callable[[], gym.Env], wrap: Any = None, normalize: Any = None
    ) -> None:
        self.env, self.spare_env, self.wrap = env, already_told()(spare_env), as_wrap(wrap)
        self.normalize = normalize if normalize is None or normalize is False else read_statistics(normalize)
        self.factory: Any = None
        self.agent: Any = None
        self.file: Path | None = None
        self.for_batches: Any = None  # the agent, if `play_batch` can play it
        self.shield: Shield | None = None
        if isinstance(agent, Shielded):
            agent, self.shield = agent.agent, shield_for(agent.shield, task_of(env))
        if isinstance(agent, str | PathLike):
            self._open(fspath(agent))
        elif _is_factory(agent):
            self.factory = agent
        else:
            self.agent = Oracle(env) if type(agent) is Oracle else agent
        if self.is_oracle and (self.wrap or self.normalize or self.shield):
            raise InputError("the oracle plays the task itself: leave out wrap and normalize, and any shield")
        self.ready = None if self.factory else self._prepare(self.agent)

    @property
    def is_oracle(self) -> bool:
        return type(self.agent) is Oracle

    def play(self, seed: int, watch: Callable[[Agent], Agent] = lambda agent: agent, options: Any = None) -> Episode:
        with _same_randomness():
            agent, wrap = self.ready or self._prepare(self._made())
        if self.ready:  # the user's own object, and so the user's own random state
            return play(self.env, watch(agent), seed, options, wrap, self.shield)
        with _same_randomness():
            return play(self.env, watch(agent), seed, options, wrap, self.shield)

    def _open(self, source: str) -> None:
        task, path = task_of(self.env), Path(source)
        if names_built_in(source, task) or (not path.exists() and is_bare_name(source)):
            self.agent = make_agent(source, self.env)
        elif path.exists() or ":" not in path.name:
            self.file = only_run_in(source)
            with _same_randomness():  # loading a model seeds every generator
                self.agent = agent_in(self.file, task, self.spare_env)
        else:
            self.factory = users_object(source)
        if self.factory is not None and not callable(self.factory):
            raise InputError(f"{source} is no factory: a factory takes the environment and returns the agent")

    def _made(self) -> Any:
        assert self.factory
        spare = self.wrap(self.spare_env()) if self.wrap else self.spare_env()
        made = self.factory(spare) if inspect.signature(self.factory).parameters else self.factory()
        if isinstance(made, np.ndarray | list | float):
            raise InputError("the factory returned an action: it takes the environment and returns the agent")
        if isinstance(made, Shielded):
            made, self.shield = (
                made.agent_on(task_of(self.env), self.spare_env),
                shield_for(made.shield, task_of(self.env)),
            )
        return made

    def _prepare(self, thing: Any) -> tuple[Agent, Wrap]:
        task = task_of(self.env)
        _check_made_for(thing, task)
        if isinstance(thing, Policy):
            thing = thing.scaled_for(task)
            thing.warm_up()
        wrap, normalize = self.wrap, self.normalize
        statistics: Statistics | None = normalize or None
        rescaling = None
        if sb3.is_model(thing):
            wrap, statistics = sb3.as_trained(thing, self.file, self.spare_env, wrap, normalize)
            rescaling = rescaling_for(sb3.trained_scaling(thing, self.file, task), task)
        if self.factory is None and wrap is None and statistics is None:
            self.for_batches = thing if plays_in_batches(thing) else sb3.for_batches(thing, rescaling)
            if self.for_batches and self.shield:
                self.for_batches = ShieldedBatch(self.for_batches, self.shield)
        outer = with_statistics(wrap, statistics)
        return as_agent(thing), (lambda env: outer(rescaling.wrap(env))) if rescaling else outer


def as_wrap(wrap: Any) -> Wrap | None:
    """A function or class from environment to environment, given as such or as "module:name"."""
    found = users_object(wrap) if isinstance(wrap, str) and ":" in wrap else wrap
    if found is None:
        return None
    if not callable(found):
        raise InputError(f"wrap is a function from environment to environment, or its module:name, not {wrap!r}")

    def checked(env: gym.Env) -> gym.Env:
        wrapped = found(env)
        if not isinstance(wrapped, gym.Env):
            raise InputError(f"wrap must return a single Gymnasium environment, not {wrapped!r}")
        return wrapped

    return checked


@contextmanager
def score_warnings() -> Iterator[list[str]]:
    """Yields a list that has each `ScoreWarning` of the block, once, at its end. Other warnings pass."""
    messages: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", ScoreWarning)
        show = warnings.showwarning

        def keep(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
            if not issubclass(category, ScoreWarning):
                show(message, category, *where, **more)
            elif str(message) not in messages:
                messages.append(str(message))

        warnings.showwarning = keep
        yield messages


def is_bare_name(source: str) -> bool:
    return ":" not in source and len(Path(source).parts) < 2 and not Path(source).suffix


def _is_factory(agent: Any) -> bool:
    if isinstance(agent, partial) and isinstance(agent.func, type):
        return True
    if inspect.isfunction(agent) or (isinstance(agent, partial) and inspect.isfunction(agent.func)):
        return list(inspect.signature(agent).parameters)[:1] in ([], ["env"], ["envs"])
    return isinstance(agent, type)


def _check_made_for(agent: Any, task: Task) -> None:
    own = getattr(agent, "task", None)
    if isinstance(agent, Policy):
        agent.check_fits(task)
        if isinstance(agent, Shield) and agent.duty.wanted is None:
            warn_of_score("on this task a shield alone only idles: put it behind an agent, with shielded or --shield")
    elif isinstance(own, Task):
        if own.env_id != task.env_id:
            raise InputError(f"this agent was made for {own.env_id}, not for {task.env_id}")
        if Keyed(own) != Keyed(task) and own.plant_digest != task.plant_digest:
            warn_of_score("this agent was made for other keywords, such as another cell or cycle")


@contextmanager
def _same_randomness() -> Iterator[None]:
    """Seed the global generators, so that results do not depend on their order, and put the caller's states back."""
    torch: Any = sys.modules.get("torch")
    states = random.getstate(), np.random.get_state(), torch and torch.get_rng_state()
    random.seed(0)
    np.random.seed(0)
    if torch:
        torch.default_generator.manual_seed(0)
    try:
        yield
    finally:
        random.setstate(states[0])
        np.random.set_state(states[1])
        if torch:
            torch.set_rng_state(states[2])
