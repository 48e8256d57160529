"""The episodes from which a shield learns. Most are played as it will play, and some stray, so that it meets more."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from battgym.agents.batches import ActingInBatches
from battgym.agents.shield import GuardedLimits, Shield, eased_room
from battgym.envs.batch import Batch, started
from battgym.envs.task import RUNNING, Task
from battgym.learners.shield.observer import Window
from battgym.moved import once_had, once_named

_MOST_NOISE, _NOISY_SHARE = 0.02, 0.5
_WILD_SHARE, _LONGEST_HOLD = 0.07, 50  # these episodes want random actions, each for up to so many steps
_GENTLE_SHARE, _GENTLE_STEPS = 0.08, 100  # these take a part of what is allowed, drawn again about so often
_HABITS = ("noise", "kind", "random_action", "hold", "part", "caution")  # further random actions come last
# In spreads. At one margin for all, the network would learn that the room is always about that margin.
_CAUTION = (-1.0, 1.4)


@once_had(duty="guarded")
class Rooms:
    """What the shield is to predict: the eased room to each of its limits, after the step that a batch has just made.

    Where an action takes longer to show, it is the least room in `lookahead` more steps of the limit's fallback.
    """

    @once_named(duty="guarded")
    def __init__(self, task: Task, guarded: GuardedLimits, lookahead: int) -> None:
        self.task, self.guarded, self.lookahead = task, guarded, lookahead
        self.units = {each.name: each.unit for each in task.named_limits}

    def after(self, batch: Batch, results: np.ndarray) -> np.ndarray:
        least, fallbacks = self._rooms(results), np.reshape(self.guarded.fallbacks, (len(self.guarded.limits), -1))
        for fallback in np.unique(fallbacks, axis=0) if self.lookahead else ():
            is_its = (fallbacks == fallback).all(axis=1, keepdims=True)
            rows, running = batch.rows.copy(), results[-1] == RUNNING
            for _ in range(self.lookahead):
                later = batch.step(np.full(batch.actions_shape, fallback))[1]
                np.minimum(least, self._rooms(later), out=least, where=running & is_its)
                running &= later[-1] == RUNNING
            batch.rows[:] = rows
        return eased_room(least)

    def _rooms(self, results: np.ndarray) -> np.ndarray:
        rooms = self.task.room(self.task.as_info(results))
        return np.array([rooms[name] / self.units[name] for name in self.guarded.limits])


class Practice:
    """Environments that run on from one window to the next. `agent` says what is wanted, if the task does not."""

    def __init__(
        self, shield: Shield, rooms: Rooms, agent: ActingInBatches | None, seeds: Sequence[int], step_limit: int | None
    ) -> None:
        self.shield, self.rooms, self.agent = shield, rooms, agent
        self.batch, self.observed = started(rooms.task, seeds, step_limit)
        self.memory, self.habits = (
            shield.shape.new_state(len(seeds)),
            np.zeros((len(_HABITS) + shield.shape.actions - 1, len(seeds))),
        )
        self.is_new = np.ones(len(seeds), bool)

    def state(self) -> dict[str, np.ndarray]:
        return {"rows": self.batch.rows, **{n: getattr(self, n) for n in ("observed", "memory", "habits", "is_new")}}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        for name, array in self.state().items():
            array[:] = arrays[name]

    def play(self, steps: int, rng: np.random.Generator, unguarded: bool) -> Window:
        shield, shape, size = self.shield, self.shield.shape, len(self.observed)
        sizes = (shape.features,), (), (shape.actions,), (shape.actions,), (len(shield.guarded.limits),), ()
        window = Window(*(np.empty((steps, *each, size), np.float32) for each in sizes))
        shield.go_on_from(self.memory)
        if self.agent:
            self.agent.reset()  # its own memory is no part of a checkpoint
        for t in range(steps):
            self.rooms.task.check_steps(int(self.batch.episodes["steps"].max()))
            had_ended = self.batch.episodes["status"] != RUNNING
            shield.forget(self.is_new)
            window.goes_on[t], window.last_actions[t] = ~self.is_new, shield.last_actions
            window.actions[t] = self._actions(rng, unguarded).T
            window.features[t] = shield.signals[shape.memory : shape.memory + shape.features]
            shield.remember(window.actions[t].T)
            self.observed, results = self.batch.step(window.actions[t].T.astype(float, order="C"))
            # A restart takes a step of its own, and a last step may be cut short.
            window.counts[t], self.is_new = ~had_ended & (results[-1] == RUNNING), had_ended
            window.rooms[t] = self.rooms.after(self.batch, results)
        return window

    def _actions(self, rng: np.random.Generator, unguarded: bool) -> np.ndarray:
        (noise, kind, first, hold, part, caution, *others), shield = self.habits, self.shield

        def redraw(habit: np.ndarray, where: np.ndarray, low: float, high: float) -> None:
            habit[where] = rng.uniform(low, high, np.count_nonzero(where))

        redraw(noise, self.is_new, _MOST_NOISE * (1 - 1 / _NOISY_SHARE), _MOST_NOISE)
        redraw(kind, self.is_new, 0, 1)
        redraw(hold, self.is_new, 0, np.log(_LONGEST_HOLD))
        redraw(caution, self.is_new, *_CAUTION)
        luck = rng.random(len(kind)) * ~self.is_new
        for each in (first, *others):
            redraw(each, luck < np.exp(-hold), -1, 1)
        redraw(part, luck < 1 / _GENTLE_STEPS, 0.25, 1)
        usual: Any = self.agent.act_on_all(self.observed.copy()) if self.agent else shield.guarded.wanted
        at_random, (kind, part, noise) = np.column_stack([first, *others]), np.array([kind, part, noise])[..., None]
        allowed = shield.nearest_safe(self.observed, np.where(kind < _WILD_SHARE, at_random, usual), caution)
        if unguarded:  # an untrained shield allows nothing, and would learn nothing from that
            allowed = np.where(kind < 0.5, at_random, usual)
        actions = np.where(
            unguarded | (kind > 1 - _GENTLE_SHARE), shield.idle + part * (allowed - shield.idle), allowed
        )
        return np.clip(actions + np.maximum(noise, 0) * rng.standard_normal(actions.shape), -1, 1)
