"""The oracle of any task with a fixed length. IPOPT runs on the task's own `move` and `judge`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from battgym.agents.agent import Keyed
from battgym.agents.rehearsal import Rehearsal, rehearse
from battgym.baselines.starts import from_starts, rehearse_agent
from battgym.control.smooth_table import SmoothTable
from battgym.control.trajectory import TrajectoryProblem, Unknown
from battgym.envs.single import TaskEnv

_MARGIN = 1e-4  # from each limit, in units of cost: actions are rounded to float32


@dataclass(frozen=True)
class Shooting:
    """An oracle for `Baselines`. The episode must keep each last input in the field that is named as its action.

    Attributes:
        move: `(episode, config, table, *inputs)` advances the states.
        judge: `(episode, config)` gives the loss of that step. For a task with no named limits, it also gives how far
            past each limit the step ended.
        states: The fields that `move` advances, each with the size of a change that matters.
        given: The other fields that the two read. No action may change them, so any rehearsal shows their course.
        starts: The agents from whose episodes the search starts.
    """

    move: Callable[..., None]
    judge: Callable[..., Any]
    states: dict[str, float]
    given: Sequence[str] = ()
    starts: Sequence[str] = ("idle",)

    def __hash__(self) -> int:
        return hash((self.move, self.judge))

    def __call__(self, env: TaskEnv) -> list[Rehearsal]:
        return from_starts(partial(self._search, env), self.starts)

    def _search(self, env: TaskEnv, start: str) -> Rehearsal:
        task, seen = env.task, rehearse_agent(env, start).after
        problem = _problem(Keyed(task), self, len(seen))
        guess = {each.name: seen[each.name] for each in (*problem.states, *problem.inputs)}
        inputs = problem.optimum(env.hidden_episode(), seen, guess).values
        return rehearse(env, lambda _, now: task.encode(*(inputs[each.name][int(now.steps)] for each in task.actions)))


@lru_cache(maxsize=8)
def _problem(keyed: Keyed, oracle: Shooting, steps: int) -> TrajectoryProblem:
    task, table = keyed.task, SmoothTable(keyed.task.table)

    def stage(now: Any) -> tuple[Any, Sequence[Any]]:
        oracle.move(now, task.config, table, *(getattr(now, each.name) for each in task.actions))
        judged = oracle.judge(now, task.config)
        if not isinstance(judged, tuple | list):
            judged = judged, [-each.room(now, task.config) / each.unit for each in task.named_limits]
        loss, excesses = judged
        return loss, [excess + _MARGIN for excess in excesses]

    states = [Unknown(name, scale) for name, scale in oracle.states.items()]
    inputs = [Unknown(name, (high if high > 0 else -low) / 3, low, high) for name, low, high, _ in task.actions]
    return TrajectoryProblem(stage, states, inputs, oracle.given, steps, task.config.penalty, mu_init=1e-3)
