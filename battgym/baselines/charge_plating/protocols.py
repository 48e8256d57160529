"""Fixed protocols, which know nothing of the cell in front of them."""

from typing import Any

import numpy as np

from battgym.baselines.charge_plating.charger import GuardedCharger, Seen
from battgym.errors import InputError
from battgym.tasks.charge_plating import Plating


class CcCv(GuardedCharger):
    """Constant current, then constant voltage. `rates_c` are for a start at each of `TEMPERATURES_C`."""

    TEMPERATURES_C = (0, 10, 20, 30, 40)
    takes_gains_by_episode = True

    def __init__(self, task: Plating, rates_c: Any = (0.15, 0.25, 0.4, 0.6, 0.9), **loops: float) -> None:
        super().__init__(task, **loops)
        self.log_rates = _log_rates(rates_c, (len(self.TEMPERATURES_C),))

    def begin(self, seen: Seen) -> None:
        super().begin(seen)
        tables = np.broadcast_to(self.log_rates, (len(seen.first_temperature_c), len(self.TEMPERATURES_C)))
        pairs = zip(seen.first_temperature_c, tables, strict=True)
        self.memory.log_rates = np.array([np.interp(first_c, self.TEMPERATURES_C, table) for first_c, table in pairs])

    def wanted_a(self, seen: Seen, most_a: np.ndarray) -> np.ndarray:
        return self.task.design.capacity_ah * np.exp(self.memory.log_rates)


class Multistage(GuardedCharger):
    """A table of the rate on the temperature and on the highest voltage so far.

    `rates_c` has a row for each of `TEMPERATURES_C`, and a column for each of `VOLTAGE_SHARES` of the way from a nearly
    empty cell's voltage to the limit. Between them, the rate's logarithm is the polynomial through these knots: a
    table that is tuned cell by cell fits its tuning episodes too closely.
    """

    TEMPERATURES_C, VOLTAGE_SHARES = (0.0, 22.5, 45.0), (0.25, 0.55, 0.8, 1.0)
    COLDEST_C = -15.0  # colder than the table, the rate goes on falling along it to here
    takes_gains_by_episode = True

    def __init__(
        self,
        task: Plating,
        rates_c: Any = ((0.7, 0.5, 0.3, 0.15), (1.5, 1.2, 0.8, 0.5), (2.2, 2.0, 1.5, 1.0)),
        **loops: float,
    ) -> None:
        super().__init__(task, **loops)
        log_rates = _log_rates(rates_c, (len(self.TEMPERATURES_C), len(self.VOLTAGE_SHARES)))
        self.rates_c = np.exp(log_rates)
        rows, columns = (np.linalg.inv(np.vander(knots)) for knots in (self.TEMPERATURES_C, self.VOLTAGE_SHARES))
        self.coefficients = rows @ log_rates @ columns.T
        self.voltage = next(each for each in task.observations if each.name == "voltage_v")

    def begin(self, seen: Seen) -> None:
        super().begin(seen)
        self.memory.highest_v = seen.voltage_v

    def wanted_a(self, seen: Seen, most_a: np.ndarray) -> np.ndarray:
        memory, (low_v, high_v) = self.memory, self.voltage[1:3]
        memory.highest_v = np.maximum(memory.highest_v, seen.voltage_v)
        share = np.clip((memory.highest_v - low_v) / (high_v - low_v), self.VOLTAGE_SHARES[0], 1)
        temperature_c = np.clip(memory.temperature_c, self.COLDEST_C, self.TEMPERATURES_C[-1])
        by_temperature = np.vander(temperature_c, len(self.TEMPERATURES_C))[:, None]
        log_rate = ((by_temperature @ self.coefficients)[:, 0] * np.vander(share, len(self.VOLTAGE_SHARES))).sum(axis=1)
        return self.task.design.capacity_ah * np.exp(log_rate)


def _log_rates(rates_c: Any, shape: tuple[int, ...]) -> np.ndarray:
    """One rate stands for all."""
    try:
        rates = np.broadcast_to(np.array(rates_c, dtype=float), shape)
    except (TypeError, ValueError):
        rates = np.zeros(shape)
    if not ((rates > 0) & (rates < 100)).all():
        raise InputError(f"rates_c takes a positive C-rate, or an array of them of shape {shape}, not {rates_c!r}")
    return np.log(rates)
