"""What is to be exported, and the task that it was made for."""

import inspect
from collections.abc import Callable
from functools import partial
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple

from battgym.baselines.agent import task_of
from battgym.baselines.policy import Policy, is_same_plant
from battgym.baselines.shield import Shield
from battgym.baselines.shielding import SHIPPED_NAME, ShieldedBatch, shield_for
from battgym.benchmark.players import Player, foreign, is_bare_name, sb3
from battgym.benchmark.players.files import about_file, only_run_in
from battgym.benchmark.players.shielded import Shielded
from battgym.deploy.c_parts import PARTS
from battgym.envs.task import Task
from battgym.errors import InputError
from battgym.registry import checked_id, make_quietly

_EXPORTABLE = (
    "a policy of battgym train, a shield, the plating task's cccv or multistage, or one of these behind a shield"
)


class Controller(NamedTuple):
    name: str
    cell: str
    task: Task
    agent: Any  # None for a shield that asks for the task's wanted action
    shield: Shield | None

    @property
    def origin(self) -> foreign.Origin:
        return foreign.Origin(self.task.env_id, self.task.plant_digest)

    @property
    def in_python(self) -> Any:
        """For `play_batch`."""
        return ShieldedBatch(self.agent, self.shield) if self.agent and self.shield else self.agent or self.shield


def controller_of(given: Any, env_id: str | None, keywords: dict[str, Any]) -> Controller:
    inner, guard = (given.agent, given.shield) if isinstance(given, Shielded) else (given, None)
    about = _about(inner) or _about(guard)
    own = getattr(inner, "task", None)
    if isinstance(own, Task) and env_id in (None, own.env_id) and not keywords:
        task, agent = own.scored_against(), inner
    else:
        new_env = _env_maker(inner, about, env_id, keywords)
        player = Player(inner, env := new_env(), new_env)  # as `evaluate` would play it
        task, agent = task_of(env).scored_against(), player.agent
        if sb3.is_model(agent):
            if player.for_batches is None:
                raise InputError("this model has a memory, wrappers or statistics of its own, which the C would lack")
            from battgym.learners.sb3.export import export_policy  # it needs torch

            scaling = sb3.trained_scaling(agent, player.file, task) if task.policies_keep_units else None
            agent = export_policy(agent, task, **{"scaling": scaling} if scaling else {})
        agent = agent.scaled_for(task) if isinstance(agent, Policy) else agent
    shield = None if guard is None else shield_for(guard, task)
    if type(agent) is Shield and shield is None:
        if agent.duty.wanted is None:
            raise InputError(f"on {task.env_id} a shield alone only idles: export an agent behind it, with --shield")
        agent, shield = None, agent
    elif type(agent) not in PARTS or "act" in vars(agent):
        raise InputError(
            f"{inner if isinstance(inner, str) else type(agent).__name__} has no form in C: export takes {_EXPORTABLE}"
        )
    name = about.get("algo") if _about(inner) else inner if isinstance(inner, str) else type(inner).__name__
    return Controller(str(name or "policy"), _cell_of(task, about.get("keywords", {}) | keywords), task, agent, shield)


def _cell_of(task: Task, keywords: dict[str, Any]) -> str:
    """Its name, without any folder. Empty for a task that has no cell to choose."""
    usual = inspect.signature(type(task)).parameters.get("cell")
    cell = keywords.get("cell") if task.has_other_cell else usual.default if usual else ""
    cell = getattr(getattr(task, "design", None), "name", cell)
    return Path(cell).name if isinstance(cell, str | PathLike) else "the user's own"


def _about(given: Any) -> dict[str, Any]:
    """What it has recorded of its making."""
    if isinstance(given, str | PathLike):
        if given == SHIPPED_NAME or (is_bare_name(fspath(given)) and not Path(given).exists()):
            return {}
        file = only_run_in(fspath(given))
        if file.suffix in foreign.SUFFIXES:
            raise InputError(f"{given} is already exported: export takes {_EXPORTABLE}")
        return {} if file.suffix == ".zip" else about_file(file)
    found = getattr(getattr(given, "tuning", None) or given, "about", {})
    return found if isinstance(found, dict) else {}


def _env_maker(agent: Any, about: dict[str, Any], env_id: str | None, keywords: dict[str, Any]) -> Callable[[], Any]:
    if not (env_id := env_id or about.get("env_id")):
        raise InputError(f"name the task that {agent if isinstance(agent, str) else 'it'} is for, with env_id or --env")
    is_own = about.get("env_id") == (env_id := checked_id(env_id))
    recorded = about.get("keywords", {}) if is_own else {}
    new_env = partial(make_quietly, env_id, **recorded | keywords)
    try:
        task = task_of(new_env())
    except InputError as error:
        if keywords or not recorded:
            raise
        raise InputError(f"{error}. The agent was made on that: say where it is now, as in --set cell=FILE") from error
    if is_own and not keywords.keys() - {"hardware", "scenario"} and not is_same_plant(about, task):
        raise InputError("the agent was made on another cell or cycle than it can find again: give that, with --set")
    return new_env
