"""Any agent behind a shield."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from battgym.agents.agent import Agent, task_of
from battgym.envs.batch import as_actions
from battgym.envs.single import TaskEnv
from battgym.envs.task import Task
from battgym.errors import InputError
from battgym.players._conditions import id_of, recorded_env
from battgym.players._player import Player
from battgym.players._shielding import SHIPPED_NAME, shield_for
from battgym.players._spec import AgentLike, AgentSpec
from battgym.registry import make_quietly


class InOwnLoop(Agent):
    """An agent in its rig, for a loop of the user's own. Commands take it apart, so that wrappers stand between."""

    interventions = 0  # of a shield, in this episode
    _player: Any
    _acting: Agent | None = None
    _rig: Any = None
    _episodes = 0

    def reset(self) -> None:
        with whatever_the_conditions():
            agent, wrap = self._player.begin(self._episodes)
        if wrap:
            raise InputError(
                "this model needs the wrappers, statistics or scaling of its training: use evaluate or audit"
            )
        self._acting, self._rig, self._episodes, self.interventions = agent, self._player.rig(), self._episodes + 1, 0
        agent.reset()
        self._rig.begin()

    def act(self, observation: np.ndarray) -> np.ndarray:
        task = self._player.task
        if not self._acting or task.is_first(task.decode(observation)):  # loops written for SB3 never reset
            self.reset()
        assert self._acting
        action = self._acting.act(self._rig.see(np.asarray(observation)[None])[0])
        action = self._rig.pass_on(as_actions(action, (len(task.actions),))[None], self._acting)[0]
        self.interventions += int(np.any(self._rig.stepped_in))
        self.failed_solves = self._acting.failed_solves
        return action


class Shielded(InOwnLoop):
    def __init__(self, agent: AgentLike, shield: Any) -> None:
        if isinstance(agent, Shielded):
            raise InputError("this agent is already behind a shield")
        if isinstance(agent, InOwnLoop):
            AgentSpec.of(agent, shield=shield)  # which refuses to go around a supervisor
        self.agent, self.shield = agent, shield
        if not isinstance(shield, str) or shield != SHIPPED_NAME:
            shield_for(shield, None)  # so that a wrong one is named now

    def as_spec(self, task: Task | str | None) -> AgentSpec:
        return AgentSpec.of(self.agent, task, shield=self.shield)

    def agent_on(self, task: Task, spare_env: Any) -> Any:
        return self.as_spec(task).build(task, spare_env)

    @cached_property
    def _player(self) -> Player:
        """For a loop of the user's own. With no environment at hand, the task is the one that the two were made for."""
        known = getattr(self.agent, "task", None) or getattr(self.shield, "task", None)
        if not isinstance(known, Task):
            if isinstance(self.shield, str) and self.shield == SHIPPED_NAME:
                raise InputError('outside evaluate and audit, give the shipped shield as make_agent("shield", env)')
            about = shield_for(self.shield, None).about
            known = task_of(make_quietly(id_of(about)))
            with suppress(*[InputError] * (self.as_spec(known).form == "object")):  # that needs no cell's file
                known = task_of(recorded_env(about, None, {})())
        new_env = partial(TaskEnv, known.scored_against())
        with whatever_the_conditions():
            return Player(self, new_env(), new_env)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if parts := vars(self).pop("_parts", None):  # where 0.3.0 kept the two that were playing
            self._acting, self._player.shield = parts
            self._rig = self._player.rig()


@contextmanager
def whatever_the_conditions() -> Iterator[None]:
    """Those of the user's own loop are unknown."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the (agent|shield|supervisor) was made for")
        yield


def shielded(agent: AgentLike, shield: Any) -> Agent:
    """An agent that does what `agent` wants, as far as `shield` expects that to keep the limits.

    This is a statistical guard and no proof. It holds only for behaviour like that in the shield's training, so audit
    the pair. Results have the share of steps in which it stepped in, as the figure `shielded_percent`.

    Args:
        agent: Anything that `evaluate` takes.
        shield: What `train(id, "shield")` returned, its folder, or "shield" where one ships with the task.
    """
    return Shielded(agent, shield)
