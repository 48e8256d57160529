"""A batch of episodes of one task: the state behind the single, vector and SB3 environments."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from battgym.envs.hardware import Wiring, applied
from battgym.envs.loop import compile_loop, episode_dtype, loop_for, pack_settings, wiring_of
from battgym.envs.noise import scramble
from battgym.envs.scenario import Range
from battgym.envs.task import TRUNCATED, Task
from battgym.envs.task_check import uncompilable
from battgym.envs.threads import Team
from battgym.errors import ActionError, InputError, integer_in
from battgym.moved import once_had

NOT_FINITE = "an action holds NaN or infinity; the environment is unchanged"


class HasScenario:
    """The keyword `scenario` as an attribute, which a curriculum can set. Running episodes go on as they began."""

    _batch: "Batch"

    @property
    def scenario(self) -> dict[str, Any]:
        return dict(self._batch.task.scenario)

    @scenario.setter
    def scenario(self, scenario: Mapping[str, Any] | None) -> None:
        self._batch.set_scenario(scenario)
        vars(self).pop("_shortcuts", None)  # the rows may be new


@once_had(amiss="has_hardware_errors")
class Batch:
    has_hardware_errors = False  # whether the rows and the kernel are those with the hardware's errors

    def __init__(self, task: Task, size: int, max_episode_steps: int | None = None, threads: int = 1) -> None:
        self.task, self.threads, self.has_hardware_errors = task, threads, task.has_errors
        self.step_limit = np.inf if max_episode_steps is None else integer_in("max_episode_steps", max_episode_steps, 1)
        self.settings = pack_settings(task, task.ranges, self.step_limit)
        self.table = np.array(task.table, dtype=np.float64, order="C")
        self.rows = np.zeros((size, episode_dtype(task).itemsize // 8))
        self.seeded = np.zeros(size, dtype=bool)
        self.observed_shape = size, len(task.observations)
        self.results_shape = task.result_rows, size
        self.actions_shape = size, len(task.actions)
        self._bind()

    def _bind(self) -> None:
        task, loop = self.task, loop_for(self.task, self.has_hardware_errors)
        self.run = compile_loop(loop)
        self.episodes = self.rows.reshape(-1).view(episode_dtype(task, self.has_hardware_errors))
        self.team = Team(loop, self.threads) if self.threads > 1 else None
        if plant := task.outside_plant():
            wiring = wiring_of(task)[0] if self.has_hardware_errors else None
            self.run, self.team = partial(_after_plant, self.run, plant, self.episodes, task.action_scale, wiring), None

    def _settings_for(self, ranges: dict[str, Range]) -> np.ndarray:
        """The first error that is asked for lengthens the rows. The episodes under way go on without any."""
        if len(ranges) > len(self.task.variables) and not self.has_hardware_errors:
            self.has_hardware_errors, wiring = True, wiring_of(self.task)[0]
            self.rows = np.pad(self.rows, ((0, 0), (0, wiring.width - wiring.errors)))
            self.settings = pack_settings(self.task, self.task.ranges, self.step_limit, True)
            self.drop_errors()
            self._bind()
        return pack_settings(self.task, ranges, self.step_limit, self.has_hardware_errors)

    def drop_errors(self) -> None:
        """Let the episodes under way go on with perfect hardware."""
        if self.has_hardware_errors:
            wiring = wiring_of(self.task)[0]
            self.rows[:, wiring.errors :] = 0.0
            self.rows[:, wiring.gains] = 1.0

    def keep(self, chosen: np.ndarray) -> None:
        """Drop all other rows. Those that are kept move up in place, so that the kernel need not be bound again."""
        size = int(chosen.sum())
        self.rows[:size] = self.rows[chosen]
        self.rows, self.episodes, self.seeded = self.rows[:size], self.episodes[:size], self.seeded[chosen]
        self.observed_shape, self.actions_shape = (size, self.observed_shape[1]), (size, self.actions_shape[1])
        self.results_shape = self.results_shape[0], size

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("run", "episodes", "team")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.rows, self.settings = np.array(self.rows), np.array(self.settings)  # unpickled arrays may be read-only
        if lacking := episode_dtype(self.task, self.has_hardware_errors).itemsize // 8 - self.rows.shape[1]:
            # Up to 0.3.0, a sensor on an array had room for its first element alone.
            self.rows = np.pad(self.rows, ((0, 0), (0, lacking)))
            self.settings = pack_settings(self.task, self.task.ranges, self.step_limit, self.has_hardware_errors)
        self._bind()

    def set_scenario(self, scenario: Any) -> None:
        """For the episodes that start from now on."""
        self.task.set_scenario(scenario)
        settings = self._settings_for(self.task.ranges)
        self.settings[:] = settings  # threads hold this array

    def reset(
        self,
        seeds: Sequence[int | None],
        options: Mapping[str, Any] | None,
        chosen: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Start new episodes where `chosen`. Without a seed, a row goes on to the next episode of its last seed."""
        ranges = self.task.ranges_with(options) if options is not None and options != {} else None
        given = np.array([seed is not None for seed in seeds])
        bits = np.array([0 if seed is None else integer_in("seed", seed, 0) % 2**64 for seed in seeds], dtype=np.uint64)
        settings = self._settings_for(ranges) if ranges else self.settings
        fresh = ~given & ~self.seeded
        if fresh.any():
            bits[fresh] = rng.integers(2**64, size=fresh.sum(), dtype=np.uint64)
        seeding = chosen & (given | fresh)
        self.episodes["stream"][seeding] = scramble(bits[seeding])
        self.seeded |= chosen
        # The loop restarts whatever has ended, so the rows that are not chosen pass for running meanwhile.
        status = self.episodes["status"]
        others = status[~chosen]
        status[:] = chosen * TRUNCATED
        outcome = self.restart_ended(settings)
        status[~chosen] = others
        return outcome

    def restart_ended(self, settings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        observed, results = np.empty(self.observed_shape, np.float32), np.empty(self.results_shape)
        try:
            self.run(self.rows, settings, self.table, np.zeros(self.actions_shape), observed, results, False)
        except NumbaError as error:  # the first call compiles
            raise uncompilable(self.task, error) from error
        return observed, results

    def step(self, actions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Step the running episodes and restart the ended ones, into new arrays."""
        observed, results = np.empty(self.observed_shape, np.float32), np.empty(self.results_shape)
        arguments = self.rows, self.settings, self.table, actions, observed, results
        if not (self.team.step(*arguments) if self.team else self.run(*arguments, True)):
            raise ActionError(NOT_FINITE)
        return observed, results


def started(task: Task, seeds: Sequence[int], step_limit: int | None = None) -> tuple[Batch, np.ndarray]:
    """A batch with an episode under way for each seed, and its first observations."""
    batch = Batch(task, len(seeds), step_limit)
    return batch, batch.reset(seeds, None, np.ones(len(seeds), bool), np.random.default_rng(0))[0]


def checked_size(task: Task, size: Any) -> int:
    """Refuse a batch that cannot fit in memory. The system would kill the process, or swap."""
    size = integer_in("num_envs", size, 1)
    each_bytes = episode_dtype(task).itemsize + 18 * len(task.observations) + 8 * task.result_rows + 84
    try:
        memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # Windows
        memory_bytes = 128e9  # type: ignore[assignment]
    if size * each_bytes > memory_bytes:
        raise InputError(
            f"num_envs={size} needs about {size * each_bytes // 10**9:,} GB of memory, and there are "
            f"{memory_bytes / 1e9:.0f}: a few thousand already run at full speed"
        )
    return size


def _after_plant(
    run: Any, plant: Any, episodes: np.ndarray, scale: np.ndarray, wiring: Wiring | None, *arguments: Any
) -> bool:
    rows, actions, stepping = arguments[0], arguments[3], arguments[-1]
    if stepping and np.isfinite(actions).all():
        physical = scale[0] + scale[1] * np.clip(actions, -1, 1)
        if wiring:
            last = rows[:, wiring.last : wiring.shortfalls]
            physical = applied(physical, last, rows[:, wiring.gains], rows[:, wiring.delays])
        plant(episodes[: len(rows)], physical)
    return run(*arguments)


def as_actions(actions: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A new float64 array of `shape`."""
    try:
        array = np.array(actions, np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"an action is an array of numbers of shape {shape}: {error}") from error
    if array.shape != shape:
        raise InputError(f"an action must have shape {shape}, not {array.shape}")
    return array
