"""What a task declares for the supervisor, and for the audit's table of failing sensors."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple


class Reading(NamedTuple):
    """An entry of the observation that comes straight from a sensor.

    Attributes:
        name: That of the entry.
        resolution: The step of a coarse converter. By default it is a hundredth of the entry's range.
        open: What it reads when its lead is open.
        shorted: What it reads when its lead is shorted. By default that is the most that an observation can hold.
        can_detach: Whether it can come off the plant, as a thermistor can, and then reads the surroundings.
    """

    name: str
    resolution: float | None = None
    open: float = 0.0
    shorted: float | None = None
    can_detach: bool = False


class Charging(NamedTuple):
    """The limits of a charger. Its first action is the current, and `voltage_v` is among its readings.

    Attributes:
        max_voltage_v: A voltage loop keeps this.
        max_temperature_c: If given, a cut-off keeps this on the reading `temperature_c`.
        signs_of_charge: The entries of the observation from which the supervisor estimates the state of charge, so that
            it can end the charge. Without any, only its timer does.
    """

    max_voltage_v: float
    max_temperature_c: float | None = None
    signs_of_charge: Sequence[str] = ()


class Supervision(NamedTuple):
    """A task names one of these as its `supervision`. Every part is optional.

    Attributes:
        readings: Its `Reading`s. By default they are the entries that follow a `Sensor` of its tolerances or, where it
            has none, the entries that are also in `info`.
        safe_action: The physical value of each action that is held after a lasting fault. By default each is idle.
        goals: The limits that a safe stop cannot keep, such as a deadline. Those that begin with `final_` always count.
        charging: For a charger, its `Charging`.
        given: The entries that are neither measured nor derived, such as a set-point.
        derive: How the whole observation follows from the readings and the given entries; export writes it as C. It
            takes a namespace for its memory, one with those entries, and the last physical actions, which are None at
            the first step. It must work on arrays, and so choose with `np.where` and not with `if`.
    """

    readings: Sequence[Reading] = ()
    safe_action: Sequence[float] | None = None
    goals: Sequence[str] = ()
    charging: Charging | None = None
    given: Sequence[str] = ()
    derive: Callable[[Any, Any, Any], Sequence[Any]] | None = None
