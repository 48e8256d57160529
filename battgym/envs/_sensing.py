"""A task's `Supervision` with its defaults filled in and checked, and the observation under other readings."""

from collections.abc import Sequence
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np

from battgym.envs.batch import Batch, started
from battgym.envs.supervision import Reading, Supervision
from battgym.envs.task import OBSERVATION_LIMIT, RUNNING, Task
from battgym.errors import InputError, unknown

_BUMP, _TRIAL_STEPS = 0.01, 12  # the first is a share of an entry's half range


class Sensing:
    """Arrays go by episode, and then by entry, reading or action. They are in physical units unless they say not."""

    def __init__(self, task: Task) -> None:
        self.task, self.names = task, [each.name for each in task.observations]
        self.idle = np.array([np.clip(0.0, each.low, each.high) for each in task.actions], float)
        self.declared = declared = self._declaration()
        readings = declared.readings or ([] if task.tolerances is None else self._found_readings())
        self.entries = [self.names.index(each.name) for each in readings]
        middle, half = task.observation_scale[:, self.entries].tolist()
        self.readings = [
            each._replace(
                resolution=each.resolution or float(f"{half[k] / 50:.2g}"),
                shorted=middle[k] + OBSERVATION_LIMIT * half[k] if each.shorted is None else each.shorted,
            )
            for k, each in enumerate(readings)
        ]
        self.raw_names = [*(each.name for each in readings), *declared.given]
        self.safe_action = self.idle if declared.safe_action is None else np.array(declared.safe_action, float, ndmin=1)
        if self.safe_action.shape != self.idle.shape or not np.isfinite(self.safe_action).all():
            raise InputError(f"the safe_action of {task.env_id} needs a finite number for each of its actions")
        self.derive = declared.derive if task.is_built_in or self._derives_truly() else None

    @cached_property
    def _is_inherited(self) -> bool:
        """A user's subclass of one of our tasks may observe otherwise than its parent declares."""
        owner = next(each for each in type(self.task).__mro__ if "supervision" in vars(each))
        return "supervision" not in vars(self.task) and owner.__module__.startswith("battgym.")

    def _declaration(self) -> Supervision:
        if not isinstance(declared := self.task.supervision, Supervision):
            return Supervision()
        read, limits = [each.name for each in declared.readings], [each.name for each in self.task.named_limits]
        wanted = [(name, self.names) for name in (*read, *declared.given)] + [(name, limits) for name in declared.goals]
        if charging := declared.charging:
            wanted += [(name, self.names) for name in charging.signs_of_charge]
            wanted += [("voltage_v", read), *[("temperature_c", read)] * (charging.max_temperature_c is not None)]
        for name, valid in wanted:
            if name not in valid:
                if self._is_inherited:
                    return Supervision()
                raise unknown("name in the task's supervision:", name, valid)
        return declared

    def reading_index(self, name: str) -> int:
        return [each.name for each in self.readings].index(name)

    def step_of(self, reading: int) -> float:
        """That of its coarse converter."""
        return float(self.readings[reading].resolution or 0)

    def physical(self, observed: np.ndarray) -> np.ndarray:
        middle, half = self.task.observation_scale
        return middle + half * observed

    def scaled(self, physical: np.ndarray) -> np.ndarray:
        middle, half = self.task.observation_scale
        return np.clip((physical - middle) / half, -OBSERVATION_LIMIT, OBSERVATION_LIMIT).astype(np.float32)

    def physical_actions(self, actions: np.ndarray) -> np.ndarray:
        middle, half = self.task.action_scale
        return middle + half * np.clip(actions, -1, 1)

    def scaled_actions(self, physical: np.ndarray) -> np.ndarray:
        middle, half = self.task.action_scale
        return np.clip((physical - middle) / half, -1, 1).astype(np.float32)

    def derived(self, memory: Any, physical: np.ndarray, last: np.ndarray | None) -> np.ndarray:
        """The whole observation from the raw entries of this one, as firmware would work it out."""
        assert self.derive
        read = SimpleNamespace(**{name: physical[:, self.names.index(name)] for name in self.raw_names})
        whole = np.empty_like(physical)
        for k, values in enumerate(self.derive(memory, read, None if last is None else last.T)):
            whole[:, k] = values
        return whole

    def observed_again(self, batch: Batch, errors: np.ndarray) -> np.ndarray:
        """The task's own scaled observation, had its readings been higher by these errors."""
        return _observed_with(batch, {field: errors[:, k] for k, field in enumerate(self._fields) if field})

    @cached_property
    def _trial(self) -> tuple[Batch, np.ndarray]:
        return started(self.task, [0])

    def _follows(self, entry: int, field: str) -> bool:
        batch, observed = self._trial
        moved = _observed_with(batch, {field: _BUMP * self.task.observation_scale[1, entry]}) - observed
        return abs(moved[0, entry] / _BUMP - 1) < 0.01

    @cached_property
    def _fields(self) -> list[str | None]:
        """Those of the episode that the readings come from."""
        fields = [each for each in (*self.task.info, *self.task.hidden) if ":" not in each]
        return [next((each for each in fields if self._follows(entry, each)), None) for entry in self.entries]

    def _found_readings(self) -> list[Reading]:
        sensors: Sequence[Any] = getattr(self.task.tolerances, "sensors", ())
        if not sensors:
            others = {each.name for each in self.task.actions}
            return [Reading(name) for name in self.names if name in self.task.info and name not in others]
        names = []
        for field in (each.fields[0] for each in sensors):
            following = [name for k, name in enumerate(self.names) if self._follows(k, field)]
            names += following if field in self.task.array_fields else following[:1]
        return [Reading(name) for name in dict.fromkeys(names)]

    def _derives_truly(self) -> bool:
        if not (derive := self.declared.derive):
            return False
        self.derive, memory, last = derive, SimpleNamespace(), None
        (batch, observed), rng = started(self.task, [0]), np.random.default_rng(0)
        for _ in range(_TRIAL_STEPS):
            try:
                gaps = np.abs(self.scaled(self.derived(memory, self.physical(observed), last)) - observed)[0]
            except (IndexError, ValueError):
                if not self._is_inherited:
                    raise
                return False
            if not gaps.max() < 1e-3:
                if self._is_inherited:
                    return False
                raise InputError(f"derive and observe of {self.task.env_id} disagree on {self.names[gaps.argmax()]}")
            actions = rng.uniform(-1, 1, batch.actions_shape)
            (observed, results), last = batch.step(actions), self.physical_actions(actions)
            if results[-1, 0] != RUNNING:
                break
        return True


def _observed_with(batch: Batch, additions: dict[str, Any]) -> np.ndarray:
    """From a copy of the rows, so that the episodes stay as they are."""
    rows = batch.rows.copy()
    episodes = rows.reshape(-1).view(batch.episodes.dtype)
    episodes["status"] = RUNNING
    for field, addition in additions.items():
        episodes[field] += addition
    observed, results = np.empty(batch.observed_shape, np.float32), np.empty(batch.results_shape)
    batch.run(rows, batch.settings, batch.table, np.zeros(batch.actions_shape), observed, results, False)
    return observed
