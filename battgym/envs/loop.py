"""The one compiled loop that starts, steps and observes the episodes of any task."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from battgym.envs._derived_cost import with_cost
from battgym.envs._rows import columns_of, field_name
from battgym.envs._tuples import action_places, gathering
from battgym.envs.hardware import Wiring, wire, with_errors
from battgym.envs.noise import GOLDEN, scramble, uniform
from battgym.envs.task import OBSERVATION_LIMIT, RUNNING, TERMINATED, TRUNCATED, Rules, Task
from battgym.envs.task_check import try_equations
from battgym.envs.views import as_records
from battgym.errors import InputError
from battgym.fingerprint import require_unchanged
from battgym.models.jit import equation, kernel
from battgym.moved import once_named

BLOCK = 32  # observations are scaled this many rows at a time, in a loop long enough for SIMD
_KEPT = 2  # the first fields of a row, `stream` and `rng`, outlive an episode


@once_named(amiss="has_hardware_errors")
def episode_dtype(task: Task, has_hardware_errors: bool | None = None) -> np.dtype:
    """A row: the random states, the scenario, then the rest. Every field takes eight bytes.

    With `has_hardware_errors`, a row ends in those errors. By default it does if the task has any.
    """
    names = [
        *(each.name for each in task.variables),
        *task.info_names,
        *map(field_name, task.hidden),
        "steps",
        "status",
    ]
    fields: list[Any] = [("stream", np.uint64), ("rng", np.uint64)]
    fields += [(name, np.float64, task.array_fields.get(name, ())) for name in dict.fromkeys(names)]
    if task.has_errors if has_hardware_errors is None else has_hardware_errors:
        wiring, taken = wiring_of(task)[0], {field[0] for field in fields}
        fields += [("hardware_" * (each.name in taken) + each.name, np.float64) for each in task.hardware_errors()]
        fields.append(("hardware_state", np.float64, (wiring.width - wiring.last,)))
    return np.dtype(fields, align=True)


def wiring_of(task: Task) -> tuple[Wiring, list[float]]:
    assert task.tolerances
    return wire(task.tolerances, episode_dtype(task, False), [each.name for each in task.actions])


def config_dtype(task: Task) -> np.dtype:
    return np.dtype(task.config.dtype.descr, align=True)


@once_named(amiss="has_hardware_errors")
def pack_settings(
    task: Task, ranges: dict[str, tuple[float, float]], step_limit: float, has_hardware_errors: bool | None = None
) -> np.ndarray:
    """All that the loop reads besides the table, in one flat array: each argument of a kernel costs time."""
    middle, half = np.tile(task.observation_scale, BLOCK)
    parts = [task.config.item(), [step_limit], middle, 1 / half, *task.action_scale]
    parts += [ranges[each.name] for each in task.variables]
    if task.has_errors if has_hardware_errors is None else has_hardware_errors:
        parts += [ranges.get(each.name, each.default) for each in task.hardware_errors(0.0)]
        parts += [[np.clip(0, each.low, each.high) for each in task.actions], wiring_of(task)[1]]
    return np.concatenate(parts, dtype=np.float64)


@once_named(amiss="has_hardware_errors")
def loop_for(task: Task, has_hardware_errors: bool | None = None) -> Callable[..., None]:
    """The task's loop as an equation; see `advance` below."""
    has_hardware_errors = task.has_errors if has_hardware_errors is None else has_hardware_errors
    if not task.is_built_in:
        require_unchanged(*task.rules)
        try_equations(task, episode_dtype(task, False))
    dtype = episode_dtype(task, has_hardware_errors)
    info_columns = tuple(column for name in task.info_names for column in columns_of(dtype, name))
    rules = task.rules._replace(step=with_cost(task.rules.step, task.named_limits)) if task.derives_cost else task.rules
    sizes = len(task.variables), len(task.observations), len(task.actions)
    return _loop(
        rules, dtype, config_dtype(task), info_columns, sizes, wiring_of(task)[0] if has_hardware_errors else None
    )


def whole_loop_for(task: Task) -> Callable[..., None]:
    """`loop_for`, for a caller that never returns to Python between steps."""
    if task.outside_plant():
        raise InputError(f"this plant cannot run in compiled code: use {task.env_id}, or the learners ppo and sac")
    return loop_for(task)


@equation
def all_finite(actions: np.ndarray) -> bool:
    flat, bad = actions.reshape(actions.size), 0
    for i in range(flat.size):
        bad += not abs(flat[i]) < np.inf
    return bad == 0


@cache
def compile_loop(advance: Callable[..., None]) -> Callable[..., bool]:
    """The loop over all rows. It returns False, with nothing changed, if any action is not finite."""

    def run(rows: Any, settings: Any, table: Any, actions: Any, observed: Any, results: Any, stepping: bool) -> bool:
        if not all_finite(actions):
            return False
        advance(rows, settings, table, actions, observed, results, stepping, 0, len(rows))
        return True

    return kernel(run, allocates=False)


@cache
def _loop(
    rules: Rules,
    dtype: np.dtype,
    config_type: np.dtype,
    info_columns: tuple[int, ...],
    sizes: tuple[int, int, int],
    wiring: Wiring | None,
) -> Callable[..., None]:
    n_variables, n_observed, n_actions = sizes
    width, n_info = dtype.itemsize // 8, len(info_columns)
    at_limit = config_type.itemsize // 8
    at_middle = at_limit + 1
    at_factor = at_middle + BLOCK * n_observed
    at_actions = at_factor + BLOCK * n_observed
    at_ranges = at_actions + 2 * n_actions
    start = rules.start
    draw_errors, step, observe = with_errors(rules.step, rules.observe, wiring, at_ranges + 2 * n_variables)

    @equation
    def restart(episode: Any, rows: Any, i: int, settings: Any, config: Any, table: Any) -> None:
        # Episodes draw from streams of their own, so none depends on how long an earlier one ran.
        episode.stream += GOLDEN
        episode.rng = scramble(episode.stream)
        for k in range(_KEPT, width):
            rows[i, k] = 0.0
        for k in range(n_variables):
            rows[i, _KEPT + k] = uniform(episode, settings[at_ranges + 2 * k], settings[at_ranges + 2 * k + 1])
        draw_errors(episode, rows[i], settings)
        start(episode, config, table)

    @equation
    def physical(k: int, actions: Any, i: int, settings: Any) -> float:
        return settings[at_actions + k] + settings[at_actions + n_actions + k] * min(max(actions[i, k], -1.0), 1.0)

    physical_action = gathering(physical, action_places(n_actions))

    @equation
    def scale(block: Any, middle: Any, factor: Any) -> None:
        for k in range(block.size):
            block[k] = min(max((block[k] - middle[k]) * factor[k], -OBSERVATION_LIMIT), OBSERVATION_LIMIT)

    @equation
    def advance(
        rows: Any,
        settings: Any,
        table: Any,
        actions: Any,
        observed: Any,
        results: Any,
        stepping: bool,
        first: int,
        last: int,
    ) -> None:
        """Restart the ended episodes from `first` to `last` and, if `stepping`, step the others.

        Column `i` of `results` takes the info, the reward and the status of episode `i`.
        """
        episodes, flat = as_records(rows, dtype, len(rows)), observed.reshape(observed.size)
        config = as_records(settings, config_type, 1)[0]
        for low in range(first, last, BLOCK):
            high = min(low + BLOCK, last)
            for i in range(np.uint64(low), np.uint64(high)):
                episode, reward = episodes[i], 0.0
                if episode.status != RUNNING:
                    restart(episode, rows, i, settings, config, table)
                elif stepping:
                    episode.steps += 1
                    reward = -step(episode, rows[i], config, table, physical_action(actions, i, settings))
                    reward -= config.penalty * episode.cost
                    if episode.steps >= settings[at_limit] and episode.status != TERMINATED:
                        episode.status = TRUNCATED
                results[n_info, i] = reward
                results[n_info + 1, i] = episode.status
            # Apart from the stepping: a short loop lets the processor overlap the latencies of several episodes.
            for i in range(np.uint64(low), np.uint64(high)):
                observe(episodes[i], rows[i], settings, config, table, observed[i])
            for k in range(n_info):
                column = np.uint64(info_columns[k])
                for i in range(np.uint64(low), np.uint64(high)):
                    results[k, i] = rows[i, column]
            scale(flat[low * n_observed : high * n_observed], settings[at_middle:], settings[at_factor:])

    return advance
