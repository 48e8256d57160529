"""Any agent behind a supervisor."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from battgym.agents._charging_rules import supervisor_for
from battgym.agents._supervisor import Supervisor, status_in_words
from battgym.agents.agent import task_of
from battgym.data.notices import warn_user
from battgym.envs._sensing import Sensing
from battgym.envs.single import TaskEnv
from battgym.envs.task import Task
from battgym.errors import InputError, integer_in, unknown, warn_of_score
from battgym.players._calibration import calibrated
from battgym.players._conditions import conditions_of, recorded_env
from battgym.players._player import Player
from battgym.players._shielded import InOwnLoop, whatever_the_conditions
from battgym.players._shielding import SHIPPED_NAME
from battgym.players._spec import AgentLike, AgentSpec
from battgym.registry import make_quietly


@dataclass(frozen=True)
class Thresholds:
    """`values` by name, and the task that they were found on."""

    values: dict[str, float]
    task: Task
    is_default: bool  # whether they are unchanged, and from the usual number of episodes

    @property
    def keywords(self) -> dict[str, Any]:
        return conditions_of(self.task)

    def supervisor(self, sensing: Sensing) -> Supervisor:
        return supervisor_for(sensing, self.values)

    def were_found_on(self, task: Task) -> bool:
        return (self.keywords, self.task.plant_digest) == (conditions_of(task), task.plant_digest)

    def check_fits(self, task: Task) -> None:
        if task.env_id != self.task.env_id:
            raise InputError(f"this supervisor was made for {self.task.env_id}, not for {task.env_id}")
        if task.scored_against().plant_digest != self.task.plant_digest:
            warn_of_score("the supervisor was made for another cell or setting of the task, and may stop falsely")


def thresholds_for(spec: AgentSpec, task: Task, episodes: int | None = None) -> Thresholds:
    if not Sensing(task).readings:
        cause = "has no actuator" if task.tolerances is None else "names no readings in its supervision"
        raise InputError(f"{task.env_id} {cause}, so there is nothing to supervise")
    new_env = partial(TaskEnv, task := task.scored_against())
    player = Player(spec, new_env(), new_env, is_seeded=True)
    player.begin(0)  # a factory shows only now what it makes
    if player.is_oracle or player.thresholds:
        raise InputError(
            "this agent already has a supervisor" if player.thresholds else "the oracle takes no supervisor"
        )
    return Thresholds(calibrated(player, episodes), task, episodes is None)


class Supervised(InOwnLoop):
    """What `supervised` returns. After a stop, it holds the task's safe action until `reset` is called.

    Attributes:
        thresholds: By name, as an export's header has them in capitals.
        status: As `controller_status` gives it in C: 0 while it runs, negative while it idles for one step, and
            positive once it has stopped.
    """

    def __init__(self, spec: AgentSpec) -> None:
        self.spec, self.task, self.thresholds = spec, spec.supervisor.task, spec.supervisor.values

    def as_spec(self, task: Task | str | None) -> AgentSpec:
        return self.spec

    @cached_property
    def _player(self) -> Player:
        with whatever_the_conditions():
            return Player(self, TaskEnv(self.task), partial(TaskEnv, self.task))

    def act(self, observation: np.ndarray) -> np.ndarray:
        was_running, action = self.status <= 0, super().act(observation)
        if was_running and self.status > 0 and type(self.task).is_first is Task.is_first:
            warn_user(
                f"the supervisor has stopped, since {self.reason}. It cannot see when an episode of {self.task.env_id} "
                "begins: call its reset before each, or give the task an is_first"
            )
        return action

    @property
    def status(self) -> int:
        return int(np.sum(self._rig.status(None))) if self._rig else 0

    @property
    def reason(self) -> str:
        """The status in words."""
        return status_in_words(self.status, [each.name for each in self.task.observations])

    def with_thresholds(self, **changes: float) -> "Supervised":
        """The same agent and supervisor, with these thresholds changed."""
        for name, value in changes.items():
            if name not in self.thresholds:
                raise unknown("threshold", name, self.thresholds)
            if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e30:
                raise InputError(f"the threshold {name} must be a finite number, not {value!r}")
        changed = Thresholds(self.thresholds | changes, self.task, False)
        return Supervised(replace(self.spec, supervisor=changed))


def supervised(
    agent: AgentLike, env_id: str | None = None, *, episodes: int | None = None, **keywords: Any
) -> Supervised:
    """An agent that does what `agent` wants for as long as its readings are plausible, and else idles or stops.

    The thresholds come from simulating `agent` under the conditions that you give, which takes a few seconds.
    `export` puts the same rules into the C.

    Args:
        agent: Anything that `evaluate` takes, also behind a shield.
        env_id: The task, which a folder knows itself. Further keywords go to `gym.make`, over those that it recorded.
        episodes: How many to simulate. The default is 1,024, or 64 with wider thresholds for an agent that cannot play
            in batches.
    """
    spec = AgentSpec.of(agent, env_id)
    task = task_of(env_for(spec, env_id, keywords)())
    episodes = None if episodes is None else integer_in("episodes", episodes, 8, 10_000)
    return Supervised(AgentSpec.of(spec, supervisor=thresholds_for(spec, task, episodes)))


def with_supervisor(spec: AgentSpec, env_id: str, keywords: Mapping[str, Any]) -> AgentSpec:
    """For --supervise. A command plays the conditions that it is given, whatever the agent has recorded."""
    with whatever_the_conditions():  # the command says that itself
        return AgentSpec.of(spec, supervisor=thresholds_for(spec, task_of(make_quietly(env_id, **keywords))))


def recorded_by(spec: AgentSpec) -> dict[str, Any]:
    return spec.about or ({} if spec.shield in (None, SHIPPED_NAME) else AgentSpec.of(spec.shield).about)


def env_for(spec: AgentSpec, env_id: str | None, keywords: Mapping[str, Any]) -> Any:
    """Makes the environment that an agent was made for, with `keywords` over its own."""
    own, about = getattr(spec.supervisor or spec.source, "task", None), recorded_by(spec)
    if isinstance(own, Task) and env_id in (None, own.env_id) and not keywords:
        return partial(TaskEnv, own.scored_against())
    if env_id or "env_id" in about:
        return recorded_env(about, env_id, keywords)
    raise InputError(f"name the task that {spec} is for, with env_id or --env")
