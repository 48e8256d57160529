"""The conditions that an agent was made for, against those that it is to play."""

import inspect
import re
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import gymnasium as gym

from battgym.agents.agent import task_of
from battgym.agents.policy import is_same_plant
from battgym.envs.scenario import Range, Variable
from battgym.envs.task import Task
from battgym.errors import InputError, warn_of_score
from battgym.players._factories import NewEnv
from battgym.registry import checked_id, import_users_module, make_quietly, register_task


def conditions_in_words(keywords: Mapping[str, Any]) -> str:
    """From those of `gym.make`. What is left at its default is named too, since that is what people forget."""
    scenario = keywords.get("scenario") or {}
    given = {name: value for name, value in keywords.items() if name != "scenario"} | dict(scenario)
    words = [f"{name}={value}" for name, value in given.items()]
    words += ["the default scenario"] * (not scenario and keywords.get("randomize", True))
    return ", ".join(words + [f"no{' further' * bool(scenario)} hardware errors"] * ("hardware" not in keywords))


def conditions_of(task: Task) -> dict[str, Any]:
    """Those keywords of `gym.make` that leave the plant as it is, where they are not at their defaults."""
    conditions = {"scenario": dict(task.scenario), "hardware": task.hardware_level, "randomize": task.is_randomized}
    usual = {"scenario": {}, "hardware": 0, "randomize": True}
    return {name: value for name, value in conditions.items() if value != usual[name]}


def warn_of_other_conditions(who: str, made_with: Mapping[str, Any], task: Task, is_shipped: bool) -> None:
    """Of a value outside the agent's range, and of a setting of the agent's that this task lacks."""
    is_level = "hardware" not in inspect.signature(type(task)).parameters  # a user's task may have its own keyword
    level, scenario = float(made_with.get("hardware", 0)) if is_level else 0.0, made_with.get("scenario") or {}
    is_random = made_with.get("randomize", True)
    pairs = [(f"hardware={level:g}", f"{task.hardware_level:g}")] * (level != task.hardware_level and not is_shipped)
    for each in (*task.variables, *task.hardware_errors(level) * (not is_shipped)):
        usual = (min(each.default[0], each.nominal), max(each.default[1], each.nominal))
        with suppress(InputError):  # it may be a member that this cell lacks
            made = each.parse(scenario[each.name]) if each.name in scenario else usual
            made = (
                (each.nominal,) * 2 if not is_random and each.name not in scenario and each in task.variables else made
            )
            played = task.ranges.get(each.name, (each.nominal,) * 2)
            is_outside = played[0] < made[0] or played[1] > made[1]
            if is_outside if each.name in task.scenario or not is_random else each.name in scenario and played != made:
                pairs.append((f"{each.name}={_span(each, made)}", _span(each, played)))
    if pairs:
        listed = "; ".join(f"{made}, and plays {played}" for made, played in pairs[:4]) + "; and more" * (
            len(pairs) > 4
        )
        warn_of_score(f"{who} was made for {listed}. If that is not what you meant, give its conditions with --set")


def is_only_of_hardware(warning: str) -> bool:
    """Whether it says no more than that an agent for hardware=0 plays 1, or the other way round."""
    return bool(re.match(r"the \w+ was made for hardware=[01], and plays [01]\. ", warning))


def _span(variable: Variable, ends: Range) -> str:
    if variable.choices:
        return str(variable.choices[int(ends[0])]) if ends[0] == ends[1] else "any"
    return f"{ends[0]:g}" + f" to {ends[1]:g}" * (ends[0] < ends[1])


def id_of(about: Mapping[str, Any]) -> str:
    """That of the task which an agent has recorded. A user's own task is imported for it."""
    env_id, kind = about["env_id"], about.get("task", "__main__")
    if env_id not in gym.registry and not kind.startswith("__main__"):
        import_users_module(kind.partition(":")[0])
        if env_id not in gym.registry:
            register_task(env_id, kind)
    if env_id not in gym.registry:
        raise InputError(
            f"the agent was made for {env_id}, a task of your own: name it, as in --env my_module:{env_id}"
        )
    return env_id


def recorded_env(about: dict[str, Any], env_id: str | None, keywords: Mapping[str, Any]) -> NewEnv:
    """Makes the environment that an agent was made in, with `keywords` over its own, name by name."""
    env_id = checked_id(env_id or id_of(about))
    recorded = about.get("keywords", {}) if (is_own := about.get("env_id") == env_id) else {}
    scenarios: list[Any] = [each.get("scenario") for each in (recorded, keywords)]
    merged = {"scenario": scenarios[0] | scenarios[1]} if all(isinstance(each, dict) for each in scenarios) else {}
    new_env = partial(make_quietly, env_id, **{**recorded, **keywords, **merged})
    try:
        task = task_of(new_env())
    except InputError as error:
        if keywords or not recorded:
            raise
        raise InputError(f"{error}. The agent was made on that: say where it is now, as in --set cell=FILE") from error
    if is_own and not keywords.keys() - {"hardware", "scenario"} and not is_same_plant(about, task):
        raise InputError(
            "the agent was made on another cell or cycle than it can find again: give that, with --set"
            if task.is_built_in
            else f"the equations, constants or keywords of {env_id} have changed since the agent was made: restore "
            "them, or train it again"
        )
    return new_env
