"""Any agent behind a shield."""

from collections.abc import Callable
from functools import cached_property, partial
from os import PathLike, fspath
from typing import Any

import numpy as np

from battgym.baselines.adapters import as_agent
from battgym.baselines.agent import Agent, task_of
from battgym.baselines.catalog import agent_kinds, make_agent
from battgym.baselines.shield import Shield
from battgym.baselines.shielding import SHIPPED_NAME, shield_for
from battgym.benchmark.players.files import agent_in, only_run_in
from battgym.envs.task import Task
from battgym.errors import InputError
from battgym.registry import make_quietly


class Shielded(Agent):
    """`evaluate` and `audit` take it apart, so that wrappers stand between the agent and the shield."""

    interventions = 0  # in this episode

    def __init__(self, agent: Any, shield: Any) -> None:
        if isinstance(agent, Shielded):
            raise InputError("this agent is already behind a shield")
        self.agent, self.shield = agent, shield
        if not isinstance(shield, str) or shield != SHIPPED_NAME:
            shield_for(shield, None)  # so that a wrong one is named now

    def agent_on(self, task: Task, spare_env: Callable[[], Any]) -> Any:
        if not isinstance(self.agent, str | PathLike):
            return self.agent
        source = fspath(self.agent)
        return (
            make_agent(source, task) if source in agent_kinds(task) else agent_in(only_run_in(source), task, spare_env)
        )

    @cached_property
    def _parts(self) -> tuple[Agent, Shield]:
        """For a loop of the user's own, where no environment is at hand."""
        known = getattr(self.agent, "task", None) or getattr(self.shield, "task", None)
        if not isinstance(known, Task) and isinstance(self.shield, str) and self.shield == SHIPPED_NAME:
            raise InputError('outside evaluate and audit, give the shipped shield as make_agent("shield", env)')
        shield = shield_for(self.shield, known if isinstance(known, Task) else None)
        shield.task = known if isinstance(known, Task) else task_of(make_quietly(shield.about["env_id"]))
        return as_agent(self.agent_on(shield.task, partial(make_quietly, shield.task.env_id))), shield

    def reset(self) -> None:
        self.interventions = 0
        for part in self._parts:
            part.reset()

    def act(self, observation: np.ndarray) -> np.ndarray:
        agent, shield = self._parts
        if shield.task.is_first(shield.task.decode(observation)):  # loops written for SB3 never reset
            self.reset()
        action, stepped_in = shield.guard(observation, agent.act(observation))
        self.interventions, self.failed_solves = self.interventions + int(stepped_in), agent.failed_solves
        return action


def shielded(agent: Any, shield: Any) -> Agent:
    """An agent that does what `agent` wants, as far as `shield` expects that to keep the limits.

    This is a statistical guard and no proof. It holds only for behaviour like that in the shield's training, so audit
    the pair. Results have the share of steps in which it stepped in, as the figure `shielded_percent`.

    Args:
        agent: Anything that `evaluate` takes.
        shield: What `train(id, "shield")` returned, its folder, or "shield" where one ships with the task.
    """
    return Shielded(agent, shield)
