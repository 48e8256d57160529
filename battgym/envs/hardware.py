"""The errors of real hardware: an actuator's gain and delay, and sensors' offsets.

A task only declares them. The engine puts them around the task's own equations, in a second kernel with longer rows, so
an environment without errors runs exactly the code that it was released with.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from battgym.envs._rows import columns_of
from battgym.envs._tuples import action_places, gathering
from battgym.envs.noise import scramble, uniform
from battgym.envs.scenario import Variable
from battgym.errors import unknown
from battgym.models.jit import Real, equation

MOST_HARDWARE = 10.0  # multiples of the tolerances
GAIN, _DELAY = "action_gain", "delay_steps"
_OWN_STREAM = np.uint64(0xD1B54A32D192ED03)


class Sensor(NamedTuple):
    """A reading that is off by a constant within ±`tolerance`, which is the scenario value `name`.

    While `observe` runs, each of the episode's `fields`, and each element of an array, is higher
    by `factor` times that offset.
    """

    name: str
    tolerance: float
    fields: tuple[str, ...]
    doc: str
    factor: float = 1.0


class Tolerances(NamedTuple):
    """How far a task's hardware may be off at `hardware=1`.

    Attributes:
        gain: The share by which an actuator may give more or less than it is told: one for all, or a mapping from
            actions' names. With a mapping, or with over two actions, each action draws a gain and a delay of its own.
        delay_steps: The longest delay of an action, up to one step; likewise.
        sensors: Its `Sensor`s.
        commanded: For each action, the field in which `observe` finds it as it was commanded. By default these are
            the fields that are named as the actions.
        counted: Fields that count the first action over time, each with what a unit of it adds in a second. They
            count it as commanded, since an actuator regulates on its own sensor.
    """

    gain: float | Mapping[str, float] = 0.02
    delay_steps: float | Mapping[str, float] = 0.0
    sensors: Sequence[Sensor] = ()
    commanded: Sequence[str] | None = None
    counted: Mapping[str, float] = {}

    def actuators(self, actions: Sequence[str]) -> Sequence[str]:
        """The actions that have errors of their own, or one empty name if they share them."""
        named = [each for each in (self.gain, self.delay_steps) if isinstance(each, Mapping)]
        for name in (name for each in named for name in each if name not in actions):
            raise unknown("action in the task's tolerances:", name, actions)
        return actions if named or len(actions) > 2 else [""]

    def variables(self, level: float = 1.0, actions: Sequence[str] = ()) -> tuple[Variable, ...]:
        """The errors as scenario values, drawn within `level` times the tolerances. `actions` are the task's names."""
        found = []
        for name in self.actuators(actions):
            gain, delay = (each.get(name, 0.0) if isinstance(each, Mapping) else each for each in self[:2])
            gain, delay = min(level * gain, 0.9), min(level * delay, 1.0)
            names = (f"{name}_gain", f"{name}_{_DELAY}") if name else (GAIN, _DELAY)
            found += [
                Variable(names[0], (1 - gain, 1 + gain), 1.0, (0.1, 1.9), "factor on the action"),
                Variable(
                    names[1],
                    (0.0, delay),
                    0.0,
                    (0.0, 1.0),
                    "the share of each step in which the last action still holds",
                ),
            ]
        for name, tolerance, _, doc, _ in self.sensors:
            most = MOST_HARDWARE * tolerance
            found.append(Variable(name, (0.0 - level * tolerance, level * tolerance), 0.0, (-most, most), doc))
        return tuple(found)


class Wiring(NamedTuple):
    """Where the errors are in a row, as columns. They follow the task's own fields, in this order."""

    errors: int  # each actuator's gain and delay, and each sensor's offset
    last: int  # each action as it was last commanded
    shortfalls: int  # each action as commanded, less what was applied
    uncounted: int  # the first of those, summed over time
    kept: int  # each misread field's true value, while `observe` runs
    time: int  # the task's own `time_s`
    misread: tuple[tuple[int, int], ...]  # each field, and the column of which it gains a multiple
    actuators: int = 1

    @property
    def gains(self) -> slice:
        return slice(self.errors, self.errors + 2 * self.actuators, 2)

    @property
    def delays(self) -> slice:
        return slice(self.errors + 1, self.errors + 2 * self.actuators, 2)

    @property
    def width(self) -> int:
        return self.kept + len(self.misread)


def wire(tolerances: Tolerances, dtype: np.dtype, actions: Sequence[str]) -> tuple[Wiring, list[float]]:
    """For rows that begin with `dtype`. The list has the factor of each misread field."""
    columns = {name: columns_of(dtype, name) for name in dtype.names or ()}
    errors, actuators = dtype.itemsize // 8, len(tolerances.actuators(actions))
    offsets = errors + 2 * actuators
    last = offsets + len(tolerances.sensors)
    shortfalls = last + len(actions)
    uncounted = shortfalls + len(actions)
    commanded = actions if tolerances.commanded is None else tolerances.commanded
    links = [(name, shortfalls + k, 1.0) for k, name in enumerate(commanded) if name in columns or name not in actions]
    links += [(name, uncounted, factor) for name, factor in tolerances.counted.items()]
    links += [(name, offsets + k, each.factor) for k, each in enumerate(tolerances.sensors) for name in each.fields]
    for name, *_ in links:
        if name not in columns:
            raise unknown("field in the task's tolerances:", name, columns)
    misread = tuple((column, source) for name, source, _ in links for column in columns[name])
    wiring = Wiring(errors, last, shortfalls, uncounted, uncounted + 1, columns["time_s"][0], misread, actuators)
    return wiring, [factor for name, _, factor in links for _ in columns[name]]


@equation
def applied(commanded: Real, last: Real, gain: Real, delay_steps: Real) -> Real:
    return gain * ((1 - delay_steps) * commanded + delay_steps * last)


@cache
def with_errors(
    step: Callable[..., float], observe: Callable[..., None], wiring: Wiring | None, at_errors: int
) -> tuple[Callable[..., Any], ...]:
    """The loop's three hooks. `settings[at_errors:]` has the errors' ranges, the idle actions, and the factors."""
    if wiring is None:

        @equation
        def draw_none(episode: Any, row: Any, settings: Any) -> None:
            """There is nothing to draw."""

        @equation
        def step_truly(episode: Any, row: Any, config: Any, table: Any, action: Any) -> float:
            return step(episode, config, table, action)

        @equation
        def observe_truly(episode: Any, row: Any, settings: Any, config: Any, table: Any, out: Any) -> None:
            observe(episode, config, table, out)

        return draw_none, step_truly, observe_truly

    errors, last, shortfalls, uncounted, kept, time, links, actuators = wiring
    n_actions, n_links = shortfalls - last, len(links)
    at_idle = at_errors + 2 * (last - errors)
    at_factors, misread = at_idle + n_actions, np.array(links, np.int64).reshape(-1, 2)

    @equation
    def draw(episode: Any, row: Any, settings: Any) -> None:
        """From a stream of their own, so that the plant and the noise stay those of the seed."""
        usual = episode.rng
        episode.rng = scramble(episode.stream ^ _OWN_STREAM)
        for k in range(last - errors):
            row[errors + k] = uniform(episode, settings[at_errors + 2 * k], settings[at_errors + 2 * k + 1])
        episode.rng = usual
        for k in range(n_actions):
            row[last + k] = settings[at_idle + k]

    @equation
    def actuated(k: int, action: Any, row: Any, own: int) -> float:
        return applied(action[k], row[last + k], row[errors + own * k], row[errors + own * k + 1])

    actuate, stride = gathering(actuated, action_places(n_actions)), 2 * (actuators > 1)

    @equation
    def step_with_errors(episode: Any, row: Any, config: Any, table: Any, action: Any) -> float:
        made, before_s = actuate(action, row, stride), row[time]
        for k in range(n_actions):
            row[last + k], row[shortfalls + k] = action[k], action[k] - made[k]
        loss = step(episode, config, table, made)
        row[uncounted] += row[shortfalls] * (episode.time_s - before_s)
        return loss

    @equation
    def observe_with_errors(episode: Any, row: Any, settings: Any, config: Any, table: Any, out: Any) -> None:
        for k in range(n_links):
            row[kept + k] = row[misread[k, 0]]
            row[misread[k, 0]] += settings[at_factors + k] * row[misread[k, 1]]
        observe(episode, config, table, out)
        for k in range(n_links - 1, -1, -1):
            row[misread[k, 0]] = row[kept + k]

    return draw, step_with_errors, observe_with_errors
