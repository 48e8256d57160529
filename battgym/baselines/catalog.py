"""The agents of each task, by name."""

import inspect
from collections.abc import Mapping
from typing import Any

import gymnasium as gym

from battgym.agents.agent import Agent, Idle, Random, task_of
from battgym.baselines._shipped import shipped_policy, shipped_seeds
from battgym.baselines.oracle import Oracle
from battgym.baselines.task_baselines import baselines_of, gains_for, kind_of, resolved
from battgym.envs.task import Task
from battgym.errors import InputError, unknown, warn_of_score
from battgym.moved import once_named
from battgym.registry import ENV_IDS, checked_id

RL_AGENTS = ("es", "apg", "shield", "ppo", "sac")
OTHER_CELL = (
    "the agent's gains were tuned for another cell or setting of the task, and may break its limits: tune them for "
    "this one, with battgym tune --set"
)
_TRIVIAL = {"random": Random, "idle": Idle}


@once_named(env_id="task")
def agent_kinds(task: Task | str) -> dict[str, str]:
    """Each agent of a task or id, and whether it is classical, surrogate, rl, trivial or the oracle."""
    kind, baselines = kind_of(task), baselines_of(task)
    return {
        **dict.fromkeys(baselines.classical, "classical"),
        **dict.fromkeys(baselines.surrogate, "surrogate"),
        **{algo: "rl" for algo in RL_AGENTS if shipped_seeds(kind.env_id, algo)},
        **dict.fromkeys(_TRIVIAL, "trivial"),
        **({"oracle": "oracle"} if baselines.oracle and kind.scored else {}),
    }


def control_ids() -> list[str]:
    """The built-in tasks that have an oracle."""
    return [env_id for env_id in ENV_IDS if kind_of(env_id).scored]


def list_agents(env_id: str) -> list[str]:
    """The names that `make_agent` takes for this task."""
    return list(agent_kinds(checked_id(env_id)))


def make_agent(name: str, env: gym.Env | Any, **settings: Any) -> Agent:
    """Build the built-in agent `name` for the task of `env`. Any `settings` replace its tuned gains.

    Only the oracle keeps `env` and looks into it. Every other agent gets the task's public description alone.
    """
    task, agent = task_of(env), build_agent(name, env, settings)
    if task.has_other_cell and (gains_for(task, name) or {}).keys() - settings.keys():
        warn_of_score(OTHER_CELL)
    return agent


def build_agent(name: str, env: Any, settings: Mapping[str, Any]) -> Agent:
    """Without a word on what its gains were tuned for, as where it only starts a search."""
    task = task_of(env)
    kinds, baselines = agent_kinds(task), baselines_of(task)
    build: Any
    given: tuple[Any, ...]
    if name == "oracle" and baselines.oracle:
        build, given = Oracle, (env,)
    elif not isinstance(name, str) or name not in kinds:
        raise unknown(f"agent for {task.env_id}:", name, kinds)
    elif kinds[name] == "rl":
        build, given = shipped_policy, (name, task)
    else:
        build, given = resolved({**baselines.classical, **baselines.surrogate, **_TRIVIAL}[name]), (task,)
    gains = gains_for(task, name) or {}
    parameters = list(inspect.signature(build).parameters.values())[len(given) :]
    valid = dict.fromkeys([*(each.name for each in parameters if each.kind is not each.VAR_KEYWORD), *gains])
    for setting in settings if gains or all(each.kind is not each.VAR_KEYWORD for each in parameters) else ():
        if setting not in valid:
            raise unknown(f"setting of {name}:", setting, valid) if valid else InputError(f"{name} takes no settings")
    agent = build(*given, **{**gains, **settings})
    if not isinstance(agent, Agent):
        raise InputError(f"the agent {name} of {task.env_id} must be a battgym.Agent, not {agent!r}")
    agent.warm_up()
    return agent
