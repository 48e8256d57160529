"""A user's class or function that makes an agent: how it is recognised, and the one way in which it is called."""

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from battgym.agents._adapters import as_agent
from battgym.agents.agent import Agent
from battgym.envs.task import Task
from battgym.errors import InputError

NewEnv = Callable[[], Any]


def is_factory(thing: object) -> bool:
    """Any other function is taken for one from observation to action."""
    inner = thing.func if isinstance(thing, partial) else thing
    return isinstance(inner, type) or (inspect.isfunction(inner) and _first(thing, {}) in ("", "env", "envs", "task"))


def made_by(factory: Any, task: Task, new_env: NewEnv, gains: Mapping[str, Any]) -> Any:
    """It gets the task if its first parameter is named so, and else an environment that is not the one it will play."""
    first = _first(factory, gains)
    made = factory(*[task if first == "task" else new_env()] if first else [], **gains)
    if isinstance(made, np.ndarray | list | float):
        raise InputError("the factory returned an action: it takes the environment and returns the agent")
    return made


def _first(factory: Any, gains: Mapping[str, Any]) -> str:
    """The name of its first parameter, unless that is a gain."""
    for name, each in inspect.signature(factory).parameters.items():
        is_keyword = each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD)
        return "" if is_keyword or name in gains or isinstance(each.default, Real) else name
    return ""


class Remade(Agent):
    """Made anew for each episode, since a closure has no `reset` that would clear its memory."""

    def __init__(self, make: Callable[[], Any], made: Any) -> None:
        self.make, self.made, self.agent, self.has_acted = make, made, as_agent(made), False

    def reset(self) -> None:
        if self.has_acted:
            self.made = self.make()
        self.agent, self.has_acted = as_agent(self.made), False
        self.agent.reset()

    def act(self, observation: np.ndarray) -> np.ndarray:
        self.has_acted = True
        return self.agent.act(observation)
