"""All that is built for one task, declared in one place: its agents, its oracle and its training aids."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeAlias

import numpy as np

from battgym.envs.limits import margin_cost
from battgym.envs.task import Record, Task
from battgym.errors import InputError
from battgym.files import read_json, write_json
from battgym.registry import task_class

SHIPPED = Path(__file__).with_name("shipped")
GAINS_FILE = "gains.json"

Maker: TypeAlias = Callable[..., Any] | str  # "module:name" is imported when it is first needed
Readings: TypeAlias = Mapping[str, np.ndarray]  # a batch of observations in physical units, by name


@dataclass(frozen=True)
class Baselines:
    """A task class names one of these as its `baselines`. Every part is optional.

    Attributes:
        classical: Agents by name. Each is called with the task, and with its tuned gains as keywords.
        surrogate: The same, for agents that work on a learned model.
        oracle: Called with an environment that has just been reset. It yields plans, each an array of actions or a
            `Rehearsal`, and the one with the best return counts.
        potential: A rough value of the rest of the episode, whose change is added to the reward in training.
        guidance: A further loss in training, for what lies beyond the learner's discount.
        margin: An equation of `info`, as an object with its fields, and `config`. It gives the step's cost under
            slightly tighter limits, which learners train on. By default it follows from the task's named limits.
        about: For each agent, a few words on what it is and knows. They stand in its row of the leaderboard.
        fallbacks: For each limit that a shield is to guard, the physical action to take when nothing looks safe. Where
            the task has several actions, this and `wanted` have a value for each.
        wanted: Where the task is to ride its limits, the physical action that a shield asks for. It is clipped to the
            action's range, so `math.inf` stands for the largest.
    """

    classical: Mapping[str, Maker] = field(default_factory=dict)
    surrogate: Mapping[str, Maker] = field(default_factory=dict)
    oracle: Maker | None = None
    potential: Callable[[Readings], np.ndarray] | None = None
    guidance: Callable[[Readings], np.ndarray] | None = None
    margin: Callable[[Record, Record], Any] | None = None
    about: Mapping[str, str] = field(default_factory=dict)
    fallbacks: Mapping[str, float | Sequence[float]] = field(default_factory=dict)
    wanted: float | Sequence[float] | None = None


def resolved(maker: Any) -> Any:
    return resolve_name(maker) if isinstance(maker, str) else maker


def kind_of(task: Task | type[Task] | str) -> type[Task]:
    return task_class(task) if isinstance(task, str) else task if isinstance(task, type) else type(task)


def baselines_of(task: Task | type[Task] | str) -> Baselines:
    """Those of a task, its class or its id."""
    kind = kind_of(task)
    owner = next(each for each in kind.__mro__ if "baselines" in vars(each))
    # A subclass with an id of its own poses another problem, which its parent's oracle would solve wrongly.
    if kind.baselines is None or getattr(owner, "env_id", kind.env_id) != kind.env_id:
        return Baselines()
    found = resolved(kind.baselines)
    if not isinstance(found, Baselines):
        raise InputError(f"{kind.__name__}.baselines must be a battgym.Baselines or its 'module:name', not {found!r}")
    return found


def margin_of(task: Task) -> Callable[[Record, Record], Any] | None:
    """The equation for the cost that learners train on: the baselines' own, or else that of the named limits."""
    # A user's subclass of one of our tasks inherits limits that its own cost need not count.
    owner = next(each for each in type(task).__mro__ if "named_limits" in vars(each))
    is_own = "named_limits" in vars(task) or not owner.__module__.startswith("battgym.")
    return baselines_of(task).margin or (margin_cost(task.named_limits) if is_own else None)


def shipped_place(task: Task) -> str:
    """What stands in for the id in `shipped_folder`. Gains and policies for `hardware=1` have a folder of their own."""
    return f"{task.env_id}/hardware" if task.hardware_level else task.env_id


def gains_for(task: Task, name: str) -> dict[str, Any] | None:
    return tuned_gains(shipped_place(task)).get(name, tuned_gains(task.env_id).get(name))


def shipped_folder(env_id: str) -> Path:
    """Where the scripts in baselines/ put what they make for a task: gains, settings, oracle and policies."""
    return SHIPPED / env_id


@cache
def tuned_gains(env_id: str | None = None) -> dict[str, dict[str, Any]]:
    """A task's gains by agent or, without an id, those of every task by id."""
    if env_id is None:
        return {path.parent.name: tuned_gains(path.parent.name) for path in sorted(SHIPPED.glob(f"*/{GAINS_FILE}"))}
    path = shipped_folder(env_id) / GAINS_FILE
    return read_json(path, "gains", 1)["agents"] if path.exists() else {}


def store_gains(env_id: str, name: str, gains: dict[str, Any]) -> None:
    tuned_gains.cache_clear()
    write_json(shipped_folder(env_id) / GAINS_FILE, "gains", 1, {"agents": {**tuned_gains(env_id), name: gains}})
    tuned_gains.cache_clear()
