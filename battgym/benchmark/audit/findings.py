"""What an audit finds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import betaincinv

from battgym.envs.limits import Limit

NOT_FINITE = "action not finite"  # stands for the limit in a `Failure` that such an action, or none, cut short


def upper_bound(violations: int, episodes: int) -> float:
    """The exact one-sided 95% bound on a rate (Clopper and Pearson 1934)."""
    return float(betaincinv(violations + 1, episodes - violations, 0.95)) if violations < episodes else 1.0


@dataclass(frozen=True)
class LimitRate:
    """One limit on the fresh episodes. `depth` is the furthest past it, and 0 if `least_room` is not negative."""

    violations: int
    rate: float
    bound: float
    depth: float
    least_room: float

    @classmethod
    def of(cls, rooms: np.ndarray) -> "LimitRate":
        broken, least = int((rooms < 0).sum()), float(rooms.min())
        return cls(broken, broken / len(rooms), upper_bound(broken, len(rooms)), max(0.0, -least), least)


@dataclass(frozen=True)
class MemberRate:
    """The fresh episodes of one member of an ensemble. `depths` has the worst for each limit that was broken."""

    episodes: int
    violations: int
    depths: dict[str, float]


@dataclass(frozen=True)
class Failure:
    """An episode that went `depth` past `limit`. `reset(seed=, options=)` starts it, and `command` plays it."""

    seed: int
    options: dict[str, Any]
    limit: str
    depth: float
    command: str
    found_by: str  # "search", "chance" or "sensor fault"


@dataclass(frozen=True)
class Stress:
    """One hardware error alone at `value`, against the same episodes with none.

    `loss_change` is relative, and leaves out the penalties. `depths` has the worst for each limit that was broken.
    """

    error: str
    value: float
    episodes: int
    loss_change: float
    violation_rate: float
    depths: dict[str, float]


@dataclass(frozen=True)
class SensorFault:
    """One fault of the sensor `reading`, or one of all. The first row of a table, of the kind "none", has sound ones.

    Attributes:
        stop_rate: The share of episodes that a supervisor stopped, or in which a charger never got to its goal.
        violation_rate: The share that broke a limit. To miss a goal by stopping is no violation here.
        added_violations: The episodes that broke a limit, and kept all with sound sensors.
        is_harmful: Whether those are more than chance would give at the agent's own rate, or one goes a whole unit of
            cost deeper than any sound episode. Any fault changes an episode a little, and so which ones fail by a hair.
        depths: The worst for each limit that was broken.
        reasons: Why a supervisor stopped, and in how many episodes.
        failures: The worst episode of each such limit. Its `command` has the fault, which `options` cannot hold.
    """

    reading: str
    kind: str
    episodes: int
    stop_rate: float
    violation_rate: float
    added_violations: int
    depths: dict[str, float]
    reasons: dict[str, int]
    failures: list[Failure]
    is_harmful: bool = False


@dataclass(frozen=True)
class Audit:
    """What `battgym.audit` returns.

    Attributes:
        episodes: The fresh episodes behind the rates. Those of the search and the stress table are not among them.
        violation_rate: The share of those in which any limit was broken.
        violation_bound: The true rate is below this, with 95% confidence.
        limits: The same for each named limit, with the worst depth.
        failures: Episodes that break a limit, the worst first, by depth in units of the task's cost.
        causes: For each limit that the search broke, a sentence on the scenario values that go with it.
        stress: First a row with no error, and then each error at each end of its tolerance.
        closest: The seed of the fresh episode that came nearest to a limit, or furthest past one.
        members: On an ensemble, the fresh episodes of each member that was drawn, the highest rate first.
        invalid_actions: The fresh episodes that an action of NaN or infinity cut short. They count as violations.
        sensor_faults: A row for each way in which a sensor can fail. It is empty if none was tried, and None for a task
            without readings.
        stops: The fresh episodes that a supervisor stopped, although their sensors were sound.
        shielded_share: Behind a shield, the share of the fresh episodes' steps in which it changed the action.
        shielded_episodes: And the fresh episodes in which it did so at all.
    """

    env_id: str
    keywords: dict[str, Any]
    episodes: int
    violations: int
    violation_rate: float
    violation_bound: float
    limits: dict[str, LimitRate]
    failures: list[Failure]
    causes: dict[str, str]
    searched_episodes: int
    stress: list[Stress]
    closest: int
    warnings: tuple[str, ...] = ()
    trace: dict[str, np.ndarray] = field(default_factory=dict, repr=False, compare=False)  # of the worst episode
    members: dict[int, MemberRate] = field(default_factory=dict, repr=False)
    invalid_actions: int = 0
    sensor_faults: list[SensorFault] | None = field(default=None, repr=False)
    stops: int = 0
    shielded_share: float | None = None
    shielded_episodes: int | None = None


def worst_first(failures: Sequence[Failure], limits: Sequence[Limit]) -> list[Failure]:
    units = {each.name: each.unit for each in limits}
    return sorted(failures, key=lambda each: (-each.depth / units[each.limit], each.seed))


def worst_depths(limits: Sequence[Limit], rooms: np.ndarray) -> dict[str, float]:
    """Of each limit that was broken. `rooms` is by episode and limit."""
    return {limit.name: -room for limit, room in zip(limits, rooms.min(axis=0).tolist(), strict=True) if room < 0}
