"""What is to be exported, and the task that it was made for."""

import inspect
from copy import deepcopy
from itertools import compress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from battgym.agents._rig import Rig, RiggedBatch
from battgym.agents._supervisor import Supervisor
from battgym.agents.agent import Agent
from battgym.agents.batches import plays_in_batches
from battgym.agents.policy import Policy
from battgym.agents.shield import Shield
from battgym.deploy.c_parts import PARTS
from battgym.envs.task import Task
from battgym.errors import InputError
from battgym.learners.settings import as_plain
from battgym.players import AgentSpec, Player, _foreign, _sb3
from battgym.players._conditions import conditions_of
from battgym.players._formats import format_of
from battgym.players._spec import AgentLike
from battgym.players._supervised import env_for, recorded_by

_EXPORTABLE = (
    "a policy of battgym train, a shield, the plating task's cccv or multistage, the shaft's pi, the motor's pid, the "
    "car's acc, or one of these behind a shield"
)


class _OneByOne:
    """An agent of single episodes, with a copy for each of a batch."""

    def __init__(self, agent: Agent) -> None:
        self.agent, self.copies = agent, list[Agent]()

    def reset(self) -> None:
        self.agent.reset()
        self.copies = []

    def keep(self, running: np.ndarray) -> None:
        self.copies = list(compress(self.copies, running))

    def act_on_all(self, observations: np.ndarray) -> np.ndarray:
        self.copies = self.copies or [
            deepcopy(self.agent, {id(self.agent.task): self.agent.task}) for _ in observations
        ]
        return np.array([each.act(row) for each, row in zip(self.copies, observations, strict=True)])


class Controller(NamedTuple):
    name: str
    cell: str
    task: Task
    agent: Any  # None for a shield that asks for the task's wanted action
    shield: Shield | None

    @property
    def origin(self) -> _foreign.Origin:
        return _foreign.Origin(self.task.env_id, self.task.plant_digest)

    @property
    def mark(self) -> str:
        """By this text in a file, battgym knows the task and the conditions when it plays it."""
        return f"{self.origin} {_foreign.conditions_mark(as_plain(conditions_of(self.task)))}"

    @property
    def in_python(self) -> Any:
        """For `play_batch`."""
        return self.behind(None)

    def behind(self, supervisor: Supervisor | None) -> Any:
        agent, shield = self.agent or self.shield, self.shield if self.agent else None
        assert agent
        agent = agent if plays_in_batches(agent) else _OneByOne(agent)
        return RiggedBatch(agent, Rig(shield, supervisor)) if shield or supervisor else agent


def controller_of(given: AgentLike, env_id: str | None, keywords: dict[str, Any]) -> Controller:
    spec = AgentSpec.of(given, env_id)
    if spec.file and format_of(spec.file).is_exported:
        raise InputError(f"{spec} is already exported: export takes {_EXPORTABLE}")
    new_env = env_for(spec, env_id, keywords)
    player = Player(spec, new_env(), new_env)  # as `evaluate` would play it
    task, agent, shield = player.task.scored_against(), player.agent, player.shield
    if _sb3.is_model(agent):
        if player.for_batches is None:
            raise InputError("this model has a memory, wrappers or statistics of its own, which the C would lack")
        from battgym.learners.sb3.export import export_policy  # it needs torch

        scaling = _sb3.trained_scaling(agent, player.file, task) if task.policies_keep_units else None
        agent = export_policy(agent, task, **{"scaling": scaling} if scaling else {})
    elif player.wrap or player.normalize:
        raise InputError("this agent plays through wrappers or statistics, which the C would lack")
    agent = agent.scaled_for(task) if isinstance(agent, Policy) else agent
    if type(agent) is Shield and shield is None:
        if agent.guarded.wanted is None:
            raise InputError(f"on {task.env_id} a shield alone only idles: export an agent behind it, with --shield")
        agent, shield = None, agent
    elif type(agent) not in PARTS or "act" in vars(agent):
        raise InputError(f"{spec} has no form in C: export takes {_EXPORTABLE}")
    name = (spec.about.get("algo") or "policy") if spec.about else spec
    return Controller(str(name), _cell_of(task, recorded_by(spec).get("keywords", {}) | keywords), task, agent, shield)


def _cell_of(task: Task, keywords: dict[str, Any]) -> str:
    """Its name, without any folder. Empty for a task that has no cell to choose."""
    usual = inspect.signature(type(task)).parameters.get("cell")
    cell = keywords.get("cell") if task.has_other_cell else usual.default if usual else ""
    cell = getattr(getattr(task, "design", None), "name", cell)
    return Path(cell).name if isinstance(cell, str | PathLike) else "the user's own"
