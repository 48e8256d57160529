"""What a task gives the engine, and tells agents: its public, nominal description."""

import inspect
from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from functools import cache, cached_property
from itertools import accumulate
from pkgutil import resolve_name
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from gymnasium.spaces import Box

from battgym.envs._derived_cost import mentions_cost
from battgym.envs._rows import field_name
from battgym.envs.hardware import MOST_HARDWARE, Tolerances
from battgym.envs.limits import Limit
from battgym.envs.scenario import Range, Variable, narrowed
from battgym.envs.supervision import Supervision
from battgym.errors import InputError, UnknownKeywordError, number_in, unknown
from battgym.fingerprint import digest, fingerprint, users_fingerprint

Record: TypeAlias = Any  # a row of a structured array, or a namespace of CasADi symbols with the same fields
Trace = dict[str, np.ndarray]  # each info entry over an episode, from the reset on

RUNNING, TERMINATED, TRUNCATED = 0.0, 1.0, 2.0
OBSERVATION_LIMIT = 5.0


class Signal(NamedTuple):
    """An entry of the observation or action, in which `low` stands as −1 and `high` as +1."""

    name: str
    low: float
    high: float
    doc: str


class Rules(NamedTuple):
    """A task's three equations. Each takes `(episode, config, table)` first.

    `start` finishes an episode's row, in which the scenario is drawn and all else is zero. `step` also takes the
    action in physical units; it returns the loss and, at the end, sets `status`. The engine has already counted the
    step in `steps`. It derives `cost` from the named limits, unless `step` mentions that field itself. `observe`
    writes physical values into its last argument, and changes nothing.
    """

    start: Callable[..., None]
    step: Callable[..., float]
    observe: Callable[..., None]


class Panel(NamedTuple):
    """One pair of axes in a task's picture. `held` lines keep each value over the step that led to it."""

    label: str
    lines: Mapping[str, np.ndarray]
    limits: Sequence[float] = ()
    band: tuple[np.ndarray, np.ndarray] | None = None
    held: bool = False


class Task:
    """The base of all tasks. A subclass sets these attributes, in its body or in a constructor that takes its keywords.

    Attributes:
        env_id: The id under which it is registered.
        rules: Its three equations.
        info: The fields of the episode that `info` shows, beside `time_s` and `cost`.
        hidden: The episode's other fields. Here and in `info`, "name:n" is an array.
        state_fields: Optional. The fields that carry an action's effect on to later steps. `apg` differentiates by
            these and by those that it finds by trial, and refuses a declaration that lacks one of the latter.
        variables: What is drawn for each episode.
        observations: A `Signal` for each entry.
        actions: A `Signal` for each.
        config: Its `constants`. They must include `penalty`, the loss per unit of cost.
        table: Optional. A two-dimensional array that the equations may read.
        named_limits: Optional. A `Limit` for each constraint that its `cost` counts.
        tolerances: The `Tolerances` of its hardware. By default, the actuator's gain is within 2%.
        supervision: Optional. A `Supervision`: its sensors and its safe action, for the supervisor and the audit.
        baselines: Optional. A `battgym.Baselines`, or its "module:name": the agents and the oracle.
        scored: Whether it has an oracle, which is the default.
        most_steps: A longer episode of a user's task is taken for one that never ends.
        in_minutes: Whether its pictures show time in minutes, which is the default, or in seconds.
        yardstick: Optional. An agent over whose first figure leaderboards show the saving.
        transfer_id: Optional. The same task on a finer plant, whose stored results leaderboards show.
        policies_keep_units: Whether a policy that was trained with other `Signal` ranges, as on another cell, still
            reads and acts in the same physical units. By default it takes the scaled values as they come.
    """

    env_id: ClassVar[str]
    baselines: ClassVar[Any] = None
    scored: ClassVar[bool] = True
    in_minutes: ClassVar[bool] = True
    yardstick: ClassVar[str] = ""
    transfer_id: ClassVar[str] = ""
    policies_keep_units: ClassVar[bool] = False
    most_steps: ClassVar[int] = 200_000
    rules: Rules
    info: tuple[str, ...]
    hidden: tuple[str, ...]
    variables: Sequence[Variable]
    observations: Sequence[Signal]
    actions: Sequence[Signal]
    config: Record
    table: np.ndarray = np.zeros((2, 2))
    named_limits: Sequence[Limit] = ()
    state_fields: Sequence[str] = ()
    tolerances: Tolerances | None = Tolerances()
    supervision: Supervision = Supervision()
    shows_test_data = False  # whether its episodes replay recordings that are held out for scoring
    score_caveat = ""  # a warning that each score on it carries
    hardware_level = 0.0  # set by `load_task`, as are the next five
    is_randomized = True
    has_other_cell = False  # or other limits, than those for which its agents were tuned
    ranges: dict[str, Range]  # the hardware's errors are among them only if there are any
    free_ranges: Mapping[str, Range] = {}  # without the scenario
    scenario: Mapping[str, Any] = {}

    @classmethod
    def scoring_keywords(cls, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Those under which `evaluate`, the leaderboard and the audit make it, given the user's."""
        return dict(keywords)

    def check(self, ranges: Mapping[str, Range]) -> None:
        """Raise `InputError` if an episode drawn from `ranges` could make no sense."""

    def room(self, info: Mapping[str, Any], ended: Any = False) -> dict[str, Any]:
        """The distance to each named limit after a step, negative past it. It takes a vector environment's `info` too.

        A limit on the episode's end has all its room until then. Where `info` does not show the end, `ended` does.
        """
        fields = SimpleNamespace(**info)
        return {limit.name: limit.room(fields, self.config) for limit in self.named_limits}

    def hardware_errors(self, level: float = 1.0) -> tuple[Variable, ...]:
        """The hardware's errors as scenario values, within `level` times the tolerances."""
        found = self.tolerances.variables(level, self._action_names) if isinstance(self.tolerances, Tolerances) else ()
        taken = {each.name for each in self.variables}  # a task of the user's may have its own `delay_steps`
        return tuple(each._replace(name=f"hardware_{each.name}") if each.name in taken else each for each in found)

    def without_errors(self) -> "Task":
        """This task on perfect hardware, where the oracle plays it."""
        if not self.has_errors:
            return self
        perfect, names = copy(self), {each.name for each in self.variables}
        perfect.hardware_level, perfect.free_ranges = (
            0.0,
            {name: self.free_ranges[name] for name in self.free_ranges if name in names},
        )
        perfect.ranges = {name: ends for name, ends in self.ranges.items() if name in names}
        perfect.scenario = {name: value for name, value in self.scenario.items() if name in names}
        return perfect

    def check_steps(self, steps: int) -> None:
        """Raise `InputError` once an episode of a user's task has passed `most_steps`."""
        if steps > self.most_steps and not self.is_built_in:
            raise InputError(
                f"an episode of {self.env_id} had not ended after {self.most_steps} steps: its step must set "
                "episode.status whatever the actions. If it is meant to be this long, raise most_steps in its class"
            )

    def is_first(self, reading: Any) -> bool:
        """Whether a decoded observation shows that its episode has just begun."""
        return False

    def outside_plant(self) -> Callable[[np.ndarray, np.ndarray], None] | None:
        """For a plant that cannot be compiled: what gets the episodes and their physical actions before each step."""
        return None

    def scored_against(self) -> "Task":
        """The task whose oracle, on the same seed, scores this one."""
        return self

    def panels(self, trace: Trace) -> list[Panel]:
        """The axes of an episode's picture, from the top down."""
        raise NotImplementedError

    def figures(self, trace: Trace) -> dict[str, float]:
        """The task's own measures of a finished episode."""
        raise NotImplementedError

    def decode(self, observation: np.ndarray) -> Any:
        """An observation in physical units, as a named tuple."""
        middle, half = self.observation_scale
        return _reading(self._observed_names)(*(middle + half * observation).tolist())

    def encode(self, *physical: float | np.ndarray) -> np.ndarray:
        """The action that comes closest to these physical values. For arrays, its first axis is by action."""
        middle, half = self.action_scale
        if len(physical) == len(middle) > 1 and not all(map(np.isscalar, physical)):
            physical = np.broadcast_arrays(*physical)
            middle, half = self.action_scale.reshape(2, -1, *[1] * np.ndim(physical[0]))
        return np.minimum(np.maximum((np.array(physical) - middle) / half, -1), 1).astype(np.float32)

    def ranges_with(self, settings: Any) -> dict[str, Range]:
        return self._narrowed(self.ranges, settings)

    def _narrowed(self, ranges: Mapping[str, Range], settings: Any) -> dict[str, Range]:
        errors = self.hardware_errors(0.0)
        perfect = {each.name: each.default for each in errors}
        found = narrowed((*self.variables, *errors), perfect | dict(ranges), settings)
        own, drawn = (
            {name: found[name] for name in found if name not in perfect},
            {name: found[name] for name in perfect},
        )
        self.check(own)
        return own if drawn == perfect else own | drawn

    def set_scenario(self, scenario: Any) -> None:
        """Take `scenario` in place of the last one. An environment does this when its own `scenario` is set."""
        scenario = {} if scenario is None else scenario
        ranges = self._narrowed(self.free_ranges or getattr(self, "ranges", {}), scenario)  # as older pickles have
        self.ranges, self.scenario = ranges, dict(scenario)

    def spaces(self) -> tuple[Box, Box]:
        """New observation and action spaces."""
        observation_space = Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (len(self.observations),), np.float32)
        return observation_space, Box(-1.0, 1.0, (len(self.actions),), np.float32)

    @cached_property
    def observation_scale(self) -> np.ndarray:
        return _middle_and_half(self.observations)

    @cached_property
    def action_scale(self) -> np.ndarray:
        return _middle_and_half(self.actions)

    @cached_property
    def _observed_names(self) -> tuple[str, ...]:
        return tuple(signal.name for signal in self.observations)

    @property
    def _action_names(self) -> list[str]:
        return [signal.name for signal in self.actions]

    @property
    def info_names(self) -> tuple[str, ...]:
        return ("time_s", *map(field_name, self.info), "cost")

    @property
    def array_fields(self) -> dict[str, tuple[int]]:
        """The shape of each."""
        fields = (each.partition(":") for each in (*self.info, *self.hidden))
        return {name: (int(size),) for name, _, size in fields if size}

    @cached_property
    def info_rows(self) -> dict[str, int | slice]:
        """Where each entry of `info` is in the engine's results. An array takes a row for each element."""
        rows: dict[str, int | slice] = {}
        for name, first in zip(self.info_names, accumulate([0, *self._info_sizes]), strict=False):
            rows[name] = slice(first, first + self.array_fields[name][0]) if name in self.array_fields else first
        return rows

    @property
    def _info_sizes(self) -> list[int]:
        return [self.array_fields.get(name, (1,))[0] for name in self.info_names]

    @property
    def result_rows(self) -> int:
        """Those of `info`, and then the reward and the status."""
        return sum(self._info_sizes) + 2

    def as_info(self, results: np.ndarray) -> dict[str, Any]:
        """From results by row and episode, or by row and step. An array's elements go along its last axis."""
        return {name: results[row].T if type(row) is slice else results[row] for name, row in self.info_rows.items()}

    @property
    def derives_cost(self) -> bool:
        return bool(self.named_limits) and not self.is_built_in and not mentions_cost(self.rules.step)

    @property
    def digest(self) -> str:
        """Equal for two tasks that pose the same episodes, whatever keywords or file names led to them."""
        return self._digest_with(np.ravel(list(self.ranges.values())))

    @property
    def plant_digest(self) -> str:
        """The same, whatever the scenario: it tells cells and cycles apart."""
        return self._digest_with(np.empty(0))

    @property
    def has_errors(self) -> bool:
        return len(self.ranges) > len(self.variables)

    @property
    def is_built_in(self) -> bool:
        return type(self).__module__.startswith("battgym.")

    def had_digest(self, found: Any) -> bool:
        """Whether a stored run's or policy's digest is one of these two, as this release or an earlier one made it."""
        ranges, none = np.ravel(list(self.ranges.values())), np.empty(0)
        return found == self.plant_digest or any(
            found == self._digest_with(more, coarse) for more in (ranges, none) for coarse in (False, True)
        )

    def _digest_with(self, more: np.ndarray, coarse: bool = False) -> str:
        """`coarse` is the way of 0.2.0, under which a user's constants of 1e-14 and 1e-15 were the same."""
        # Rounded, because the last bits of a computed table depend on the machine.
        with np.errstate(over="ignore"):
            numbers = np.round(np.concatenate([self.config.item(), self.table.ravel(), more]), 9).astype(np.float32)
        # Our ids are frozen, but a user's task may be edited, and its numbers may be of any size.
        describe = fingerprint if coarse else users_fingerprint
        code = "" if self.is_built_in else describe(*self.rules) + repr([self.observations, self.actions])
        if self.derives_cost:
            code += describe(*(each.room for each in self.named_limits)) + repr(
                [each.unit for each in self.named_limits]
            )
        fine = b"" if self.is_built_in or coarse else _significant(np.append(self.config.item(), more), self.table)
        return digest((self.env_id + code).encode() + (numbers + 0.0).tobytes() + fine)


def _significant(numbers: np.ndarray, table: np.ndarray) -> bytes:
    """Twelve digits of each number, and of a table nine digits of each column's largest entry."""
    largest = np.abs(table, where=np.isfinite(table), out=np.zeros(table.shape)).max(axis=0, initial=0)
    shares = np.round(table / np.where(largest > 0, largest, 1), 9) + 0.0
    return " ".join(f"{each + 0.0:.11e}" for each in np.append(numbers, largest)).encode() + shares.tobytes()


def constants(**values: float) -> Record:
    """A record of a task's constants, which Python and kernels read alike."""
    return np.rec.array([tuple(values.values())], dtype=[(name, np.float64) for name in values])[0]


def load_task(task: str | type[Task], randomize: bool = True, scenario: Any = None, **keywords: Any) -> Task:
    """Build the task class `task`, or "module:Class", from the keywords of `gym.make`."""
    kind: type[Task] = resolve_name(task) if isinstance(task, str) else task
    valid = inspect.signature(kind).parameters
    level = 0.0 if "hardware" in valid else number_in("hardware", keywords.pop("hardware", 0), 0, MOST_HARDWARE)
    for name in keywords:
        if name not in valid:
            choices = unknown("keyword", name, [*valid, "randomize", "scenario", "hardware", "render_mode"])
            raise UnknownKeywordError(f"{choices} ({kind.env_id} got an unexpected keyword argument {name!r})")
    if not isinstance(randomize, bool | np.bool_):
        raise InputError(f"randomize must be True or False, not {randomize!r}")
    built = kind(**keywords)
    if "cell" in keywords and not built.has_other_cell:
        built.has_other_cell = not isinstance(keywords["cell"], str | None) or keywords["cell"] != valid["cell"].default
    free = {each.name: each.default if randomize else (each.nominal,) * 2 for each in built.variables}
    if level:
        if not built.hardware_errors():
            raise InputError(
                f"{kind.env_id} has no actuator, and so takes no hardware=: its scenario has its sensors' errors"
            )
        built.hardware_level = level
        free |= {each.name: each.default for each in built.hardware_errors(level)}
    built.free_ranges, built.is_randomized = free, bool(randomize)
    built.set_scenario(scenario)
    return built


def _middle_and_half(signals: Sequence[Signal]) -> np.ndarray:
    low, high = np.array([(signal.low, signal.high) for signal in signals], dtype=float).T
    return np.array([(high + low) / 2, (high - low) / 2])


@cache
def _reading(names: tuple[str, ...]) -> Any:
    class Reading(namedtuple("Reading", names)):  # type: ignore[misc]
        def __reduce__(self) -> tuple[Any, ...]:  # agents keep readings, and get pickled
            return _restored_reading, (names, tuple(self))

    return Reading


def _restored_reading(names: tuple[str, ...], values: tuple[float, ...]) -> Any:
    return _reading(names)(*values)


def purpose_of(task: Task | type[Task]) -> str:
    """The first paragraph of the task's own docstring, which stands above its leaderboard."""
    return " ".join(((task if isinstance(task, type) else type(task)).__doc__ or "").split("\n\n")[0].split())
