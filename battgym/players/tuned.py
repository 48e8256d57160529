"""An agent's gains as `tune` found them, and the file that keeps them."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from battgym.agents.agent import Agent
from battgym.agents.policy import is_same_plant
from battgym.baselines.catalog import OTHER_CELL, build_agent
from battgym.envs.task import Task
from battgym.errors import InputError, warn_of_score
from battgym.files import PathLike, read_json, write_json
from battgym.players._factories import Remade, made_by
from battgym.registry import users_object

TUNED_FILE = "tuned.json"


class Tuning(NamedTuple):
    """The result of `tune`, which the agent that it returns carries as `tuning`.

    Attributes:
        agent: A built-in agent's name, or the "module:name" of a user's class or factory.
        gains: The keywords that it is made with.
        about: The task, the search's budget, and the `violations` of these gains in so many fresh `episodes`.
    """

    agent: str
    gains: dict[str, Any]
    about: dict[str, Any]

    def save(self, path: PathLike) -> None:
        write_json(path, "tuned", 1, self._asdict())

    def agent_for(self, task: Task, new_env: Callable[[], Any], factory: Any = None) -> Agent:
        """`factory` stands in for the user's own by name. It gets an environment that is not the one it will play."""
        if self.about["env_id"] != task.env_id:
            raise InputError(f"these gains were tuned on {self.about['env_id']}, not on {task.env_id}")
        if not is_same_plant(self.about, task):
            warn_of_score(OTHER_CELL)
        if factory is None and ":" not in self.agent:
            agent = build_agent(self.agent, task, self.gains)
        else:
            make = partial(made_by, factory or users_object(self.agent), task, new_env, self.gains)
            agent = made if isinstance(made := make(), Agent) else Remade(make, made)
        agent.tuning = self
        return agent


def load_tuning(path: PathLike) -> Tuning:
    """From the file, or the folder of `tune`."""
    path = Path(path) / TUNED_FILE if Path(path).is_dir() else path
    content = read_json(path, "tuned", 1)
    match content:
        case {"agent": str(agent), "gains": dict(gains), "about": {"env_id": str(), "plants": dict()} as about}:
            match about:
                case {"settings": {"start": dict(start)}}:
                    _check_numbers(path, gains, start)
            return Tuning(agent, gains, dict(about))
    raise InputError(f"{path} is damaged: it needs an agent, its gains, and what they were tuned on")


def _check_numbers(path: PathLike, gains: dict[str, Any], start: dict[str, Any]) -> None:
    """People edit this file. A comparison with NaN is false, so such a gain could switch a limit off in silence."""
    for name, value in gains.items():
        if _is_numbers(start.get(name)) and not _is_numbers(value):
            raise InputError(f"{path} is damaged: the gain {name} must hold finite numbers only, not {value!r}")


def _is_numbers(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_numbers, value))
    return type(value) is int or (type(value) is float and math.isfinite(value))
