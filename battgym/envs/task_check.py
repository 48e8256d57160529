"""A user's equations, played once in plain Python. Compiled code checks no index, and shows what memory held before."""

import re
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from battgym.envs._tuples import action_places
from battgym.envs.noise import uniform
from battgym.envs.task import RUNNING, Task
from battgym.errors import InputError
from battgym.fingerprint import changeable_globals

_MOST_STEPS, _MOST_S = 5000, 2.0  # Python is slow, and the episode may never end
_UNSET = -1.2345678e300
_passed: set[Any] = set()


class _OnlyCompiled(Exception):
    """The equations use something that Python cannot run, such as an intrinsic. That is no mistake."""


def try_equations(task: Task, dtype: np.dtype) -> None:
    """Raise `InputError` for a mistake that shows in one episode of random actions. `dtype` is that of its row."""
    key: tuple[Any, ...] = (
        task.rules,
        dtype,
        task.config.tobytes(),
        task.table.shape,
        len(task.observations),
        len(task.actions),
    )
    key += (*task.named_limits,) * task.derives_cost
    if key in _passed:
        return
    for function, name, value in changeable_globals(*task.rules):
        raise InputError(
            f"{function} of {task.env_id} reads the global {type(value).__name__} {name}, which compiled code cannot: "
            "make it a tuple or a NumPy array, or put it in the task's config or table"
        )
    with np.errstate(all="ignore"), suppress(_OnlyCompiled):
        _play(task, np.zeros(1, dtype).view(np.recarray)[0])
    _passed.add(key)


def _play(task: Task, episode: Any) -> None:
    start, step, observe = task.rules
    given = episode, task.config.copy(), np.array(task.table, np.float64)
    rng, (middle, half), deadline_s = np.random.default_rng(0), task.action_scale, time.monotonic() + _MOST_S
    for each in task.variables:
        episode[each.name] = uniform(episode, *task.ranges[each.name])

    def refuse(function: Callable[..., Any], what: str) -> InputError:
        when = f"at step {episode.steps:.0f}" if episode.steps else "at the start"
        return InputError(f"{function.__name__} of {task.env_id}, {when} of a trial episode, {what}")

    def call(function: Callable[..., Any], *more: Any, arguments: int = 3) -> Any:
        try:
            return function(*given[:arguments], *more)
        except (IndexError, AttributeError, NameError, ValueError) as error:
            raise refuse(function, _explained(error, function, task)) from error
        except Exception as error:
            raise _OnlyCompiled from error

    call(start)
    while True:
        out = np.full(len(task.observations), _UNSET)
        call(observe, out)
        for k in np.flatnonzero((out == _UNSET) | np.isnan(out)).tolist():
            what = "sets NaN in" if np.isnan(out[k]) else "does not set"
            raise refuse(observe, f"{what} out[{k}], which is {task.observations[k].name}")
        is_over = episode.status != RUNNING or episode.steps == _MOST_STEPS or time.monotonic() > deadline_s
        if is_over or task.outside_plant():
            return
        episode.steps += 1
        action = middle + half * rng.uniform(-1, 1, len(middle))
        loss = call(step, tuple(action[list(action_places(len(action)))]))
        for limit in task.named_limits if task.derives_cost else ():
            if not np.isfinite(call(limit.room, arguments=2)):
                raise refuse(step, f"leaves the limit {limit.name} a room that is not finite")
        for name, value in (("loss", loss), ("cost", episode.cost)):
            if not isinstance(value, Real | np.bool_) or not np.isfinite(float(value)):
                actions = ", ".join(
                    f"{each.name} = {value:.4g}" for each, value in zip(task.actions, action, strict=True)
                )
                raise refuse(
                    step, f"gives a {name} of {value} for {actions}: it must be a finite number for any action"
                )


def _explained(error: Exception, function: Callable[..., Any], task: Task) -> str:
    frames = [each for each in traceback.extract_tb(error.__traceback__) if "numpy" not in Path(each.filename).parts]
    where = f"`{frames[-1].line}`" if frames[-1].line else frames[-1].name
    cure = ""
    if isinstance(error, IndexError) and function is task.rules.observe:
        cure = f"; the task has {len(task.observations)} observations"
    elif isinstance(error, AttributeError) and "'record' object" in str(error):
        cure = "; name an episode's fields in the task's info or hidden, and constants in its config"
    return f"fails in {where} (line {frames[-1].lineno}): {type(error).__name__}: {error}{cure}"


def uncompilable(task: Task, error: Exception) -> InputError:
    """Numba's report runs to pages, in which each equation quotes the one that it calls. The innermost comes first."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    cause = text.rpartition("Failed in nopython mode pipeline")[2].partition("\n")[2] or text
    place = re.search(r'File "([^"]+)", line (\d+)', cause)
    where = f" ({Path(place[1]).name}, line {place[2]})" if place else ""
    first_line = next((line.strip() for line in cause.splitlines() if line.strip()), type(error).__name__)
    return InputError(f"Numba cannot compile the equations of {task.env_id}{where}: {first_line[:200]}")
