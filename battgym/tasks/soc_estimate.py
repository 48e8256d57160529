"""BattSOC-Estimate-v0: estimate a cell's state of charge from its current and voltage (Tudoroiu et al. 2023).

With `log=`, the current and voltage are a measured log's, at steps of 1 s. No instrument shows that cell's SOC, so the
truth is defined: the scenario's `soc`, plus the logged charge over the capacity of `cell`. By default `soc` is the
start from which `cell` best reproduces the whole log's voltage.

`table` holds the cell and then the whole drive, for the engine. An estimator may use `cell` and `is_measured`.
"""

from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from typing import Any

import numpy as np

from battgym.data.coverage import warn_outside
from battgym.data.fitted_cell import FittedCell, held_cell, load_circuit
from battgym.data.notices import notify
from battgym.data.simulation import charge_ah, drive_of, mean_under_load_c, under_load_c
from battgym.envs.noise import normal
from battgym.envs.scenario import Range, Variable, choice, disturbance, spread
from battgym.envs.task import TRUNCATED, Panel, Record, Rules, Signal, Task, Trace, constants
from battgym.errors import InputError
from battgym.models import vehicle
from battgym.models.combined_cell import combined_cell
from battgym.models.jit import equation
from battgym.models.rc_cell import Cell, cell_step, terminal_voltage
from battgym.models.tables import Table
from battgym.tasks.trips.road import load_cycle, positions_m, road_table

DT_S, SETTLED_S = 1.0, 300.0
PACK_AH = 37.5  # 15 kWh, as in a plug-in hybrid: a cycle would hardly move the SOC of the EV tasks' pack
_PRIOR_S = 600.0
_CURRENT, _VOLTAGE, _IS_LAST = 0, 1, 2  # columns of a drive, which has a row for each second
_MAX_LOG_S = 1e6


@equation
def _measure(episode: Record, config: Record) -> None:
    error_c = episode.current_bias_c + episode.current_noise_c * normal(episode)
    episode.measured_a = episode.current_a + config.capacity_ah * error_c
    episode.measured_v = episode.voltage_v + episode.voltage_noise_v * normal(episode)


@equation
def _flow(episode: Record, config: Record, table: Table, current_a: float, dt_s: float) -> float:
    """Move the RC voltages on, and return the SOC that results."""
    capacity_ah, rc_v = config.capacity_ah * episode.capacity_scale, (episode.rc1_v, episode.rc2_v, episode.rc3_v)
    cell = table[: int(config.cell_rows)]
    soc, rc_v = cell_step(cell, capacity_ah, episode.resistance_scale, episode.soc, rc_v, current_a, dt_s)
    episode.rc1_v, episode.rc2_v, episode.rc3_v = rc_v
    return soc


@equation
def _terminal_v(episode: Record, config: Record, table: Table) -> float:
    cell, rc_v = table[: int(config.cell_rows)], (episode.rc1_v, episode.rc2_v, episode.rc3_v)
    return terminal_voltage(cell, episode.resistance_scale, episode.soc, rc_v, episode.current_a)


@equation
def start(episode: Record, config: Record, table: Table) -> None:
    episode.row = table[int(config.cell_rows) + int(episode.cycle), 0]
    _flow(episode, config, table, episode.prior_current_c * config.capacity_ah, _PRIOR_S)
    episode.voltage_v = _terminal_v(episode, config, table)
    _measure(episode, config)


@equation
def _judge(episode: Record, table: Table, estimate: float) -> float:
    """Score the estimate against the SOC of the last observation, then go on to the drive's next row."""
    episode.estimated_soc = estimate
    episode.time_s += DT_S
    episode.row += 1
    if table[int(episode.row), _IS_LAST]:
        episode.status = TRUNCATED
    return (100 * (estimate - episode.soc)) ** 2 * (DT_S / 60)


@equation
def step(episode: Record, config: Record, table: Table, action: tuple[float, ...]) -> float:
    loss = _judge(episode, table, action[0])
    episode.current_a = episode.load_scale * table[int(episode.row), _CURRENT]
    episode.soc = _flow(episode, config, table, episode.current_a, DT_S)
    episode.voltage_v = _terminal_v(episode, config, table)
    if not 0 <= episode.soc <= 1:
        episode.status = TRUNCATED
    _measure(episode, config)
    return loss


@equation
def _read_log(episode: Record, config: Record, table: Table) -> None:
    episode.current_a, episode.voltage_v = table[int(episode.row), _CURRENT], table[int(episode.row), _VOLTAGE]
    _measure(episode, config)


@equation
def start_log(episode: Record, config: Record, table: Table) -> None:
    episode.row = table[int(config.cell_rows), 0]
    _read_log(episode, config, table)


@equation
def step_log(episode: Record, config: Record, table: Table, action: tuple[float, ...]) -> float:
    loss = _judge(episode, table, action[0])
    _read_log(episode, config, table)
    episode.soc += episode.current_a * DT_S / (3600 * config.capacity_ah)
    return loss


@equation
def observe(episode: Record, config: Record, table: Table, out: np.ndarray) -> None:
    out[0] = episode.measured_a
    out[1] = episode.measured_v


class SocEstimation(Task):
    """Estimate a cell's state of charge from noisy readings of its current and voltage.

    envs/BattSOC-Estimate-v0.md gives the model, the reward, the observation and the keywords.
    """

    env_id = "BattSOC-Estimate-v0"
    baselines = "battgym.baselines.soc_estimate:BASELINES"
    scored = False
    tolerances = None  # an estimate has no actuator, and the sensors' errors are in the scenario
    rules = Rules(start, step, observe)
    info = ("soc", "estimated_soc", "current_a", "voltage_v")
    hidden = ("rc1_v", "rc2_v", "rc3_v", "measured_a", "measured_v", "row")
    actions = (Signal("soc", 0, 1, "the estimate of the SOC at the last observation"),)

    def __init__(
        self, cell: Any = "combined", cycle: Any = None, log: Any = None, temperature_c: float | None = None
    ) -> None:
        """`cycle` is one cycle or a list to draw from: by default NEDC, FTP-75 and WLTC. `log` replaces it.

        A cell that depends on temperature is held at `temperature_c`: with a log, by default at the log's mean.
        """
        is_default = isinstance(cell, str) and cell == "combined"
        self.cell = combined_cell() if is_default else load_circuit(cell)
        self.is_measured = log is not None
        if self.is_measured and cycle is not None:
            raise InputError("a log brings its own current: give log= or cycle=, not both")
        if self.is_measured and is_default:
            raise InputError("log= needs the cell that was logged: give cell= too, as fit_cell or fit-cell makes it")
        drives = self._replay(log, temperature_c) if self.is_measured else self._simulate(cycle, temperature_c)
        currents_a = np.concatenate(drives)[:, _CURRENT]
        warn_outside(self.cell, self.env_id, current_a=(currents_a.min(), currents_a.max()))
        self.table = _stacked(self.cell.table, drives)
        self.config = constants(penalty=0, capacity_ah=self.cell.capacity_ah, cell_rows=len(self.cell.table))
        most_a = max(2 * self.cell.capacity_ah, *(np.abs(drive[:, _CURRENT]).max() / 2 for drive in drives))
        self.observations = (
            Signal("current_a", -most_a, most_a, "measured current, with bias and noise, over the last second"),
            Signal("voltage_v", self.cell.min_voltage_v, self.cell.max_voltage_v, "measured terminal voltage"),
        )

    def _simulate(self, cycle: Any, temperature_c: float | None) -> list[np.ndarray]:
        self.cell = held_cell(self.cell, temperature_c)
        given = ["nedc", "ftp75", "wltc3b"] if cycle is None else cycle if isinstance(cycle, list | tuple) else [cycle]
        cycles = [load_cycle(each) for each in given]
        if not cycles:
            raise InputError("cycle is empty: give a cycle, or a list of one or more")
        self.variables = (
            Variable("soc", (0.45, 0.9), 0.8, (0.0, 1.0), "hidden SOC at the start"),
            choice("cycle", tuple(each.name for each in cycles), "the cycle that the car drives"),
            Variable("load_scale", (0.8, 1.2), 1, (0, 2), "factor on the cycle's current"),
            Variable("prior_current_c", (-0.5, 0.2), 0, (-2, 2), "hidden current, in C, of the 10 min before"),
            spread("resistance_scale", "hidden factor on all resistances"),
            spread("capacity_scale", "hidden factor on the capacity"),
            *_sensors(1.0),
        )
        currents_a = [_pack_current_a(road_table(each)) * self.cell.capacity_ah / PACK_AH for each in cycles]
        return [np.column_stack([each, np.zeros_like(each)]) for each in currents_a]

    def _replay(self, log: Any, temperature_c: float | None) -> list[np.ndarray]:
        log = load_log(log)
        if not 2 * DT_S <= np.ptp(log.time_s) <= _MAX_LOG_S:
            raise InputError(f"{log.name} lasts {np.ptp(log.time_s):g} s: give a log of 2 to {_MAX_LOG_S:g} s")
        law, drive = getattr(self.cell, "temperature_law", None), drive_of(log)
        elements = {each.name: getattr(self.cell, each.name) for each in fields(Cell)}
        soc = FittedCell(**elements, temperature_law=law).start_soc(log, temperature_c)
        if temperature_c is None and law:
            if (temperature_c := mean_under_load_c(drive)) is None:
                notify(f"{log.name} has no temperature, so {law.reference_c:g} °C was assumed; give temperature_c=")
        elif not law:
            warn_outside(self.cell, log.name, under_load_c([drive]))
        self.cell = held_cell(self.cell, temperature_c)
        self.rules = Rules(start_log, step_log, observe)
        self.variables = (Variable("soc", (soc, soc), soc, (0.0, 1.0), "true SOC at the log's start"), *_sensors(0.0))
        even = resampled(log, DT_S)
        return [np.column_stack([even["current_a"], even["voltage_v"]])]

    def check(self, ranges: Mapping[str, Range]) -> None:
        if self.is_measured:
            gained = np.cumsum(self.table[len(self.cell.table) + 2 :, _CURRENT]) * DT_S / (3600 * self.cell.capacity_ah)
            low, high = ranges["soc"][0] + gained.min(), ranges["soc"][1] + gained.max()
            if low < -0.1 or high > 1.1:
                raise InputError(
                    f"the log takes cell {self.cell.name!r} between SOC {low:.2f} and {high:.2f}: give the cell that "
                    "was logged, and the scenario's soc at the log's start"
                )

    def panels(self, trace: Trace) -> list[Panel]:
        # Each estimate arrives with the step after the observation that it is about.
        estimate = np.append(trace["estimated_soc"][1:], np.nan)
        return [
            Panel("SOC (%)", {"true": 100 * trace["soc"], "estimate": 100 * estimate}),
            Panel("Error (points)", {"error": 100 * (estimate - trace["soc"])}),
            Panel("Current (A)", {"current": trace["current_a"]}, held=True),
            Panel("Voltage (V)", {"terminal": trace["voltage_v"]}),
        ]

    def figures(self, trace: Trace) -> dict[str, float]:
        """In an episode that ends within 300 s, the second figure is the last estimate's error."""
        squares = (100 * (trace["estimated_soc"][1:] - trace["soc"][:-1])) ** 2
        settled = squares[min(round(SETTLED_S / DT_S), len(squares) - 1) :]
        return {"rmse_points": np.sqrt(squares.mean()), "rmse_after_300_s_points": np.sqrt(settled.mean())}


def load_log(log: Any) -> Any:
    from battgym.data.cell_log import CellLog
    from battgym.data.reading.cell_export import read_cell_log

    if not isinstance(log, CellLog | str | PathLike):
        raise InputError(f"log must be a path or what read_cell_log returns, not {type(log).__name__}")
    return log if isinstance(log, CellLog) else read_cell_log(log)


def resampled(log: Any, dt_s: float) -> Trace:
    """A log at even steps. Each current is the mean over the step before its row, so no charge is lost."""
    time_s = dt_s * np.arange(np.ptp(log.time_s) // dt_s + 1)

    def at_steps(values: np.ndarray) -> np.ndarray:
        return np.interp(log.time_s[0] + time_s, log.time_s, values)

    current_a = np.append(log.current_a[0], np.diff(at_steps(charge_ah(log.time_s, log.current_a))) * 3600 / dt_s)
    warmth = {} if log.temperature_c is None else {"temperature_c": at_steps(log.temperature_c)}
    return {"time_s": time_s, "current_a": current_a, "voltage_v": at_steps(log.voltage_v), **warmth}


def _sensors(share: float) -> tuple[Variable, ...]:
    return (
        Variable("current_bias_c", (0 - 0.02 * share, 0.02 * share), 0, (-0.5, 0.5), "the current sensor's bias, in C"),
        disturbance("current_noise_c", 0.01 * share, 0.5, "its standard deviation, in C"),
        disturbance("voltage_noise_v", 0.005 * share, 0.1, "standard deviation of the voltage sensor"),
    )


def _pack_current_a(road: np.ndarray) -> np.ndarray:
    """Of the nominal car that follows a road exactly, over the second before each row."""
    grid_m, grade, speed_mps = road.T
    grade = np.interp(positions_m(speed_mps)[:-1], grid_m, grade)
    force_n = vehicle.force_to_reach(speed_mps[:-1], speed_mps[1:], vehicle.MASS_KG, grade, DT_S)
    power_w = vehicle.drive_power_w(np.fmax(force_n, 0), np.fmax(-force_n, 0), (speed_mps[:-1] + speed_mps[1:]) / 2)
    return np.append(0.0, vehicle.pack_current_a(power_w, vehicle.PACK_OHM))


def _stacked(cell: np.ndarray, drives: list[np.ndarray]) -> np.ndarray:
    """The cell's rows, then one for each drive that tells where it begins, then the drives."""
    edges = len(cell) + len(drives) + np.cumsum([0, *map(len, drives)])
    table = np.zeros((edges[-1], cell.shape[1]))
    table[: len(cell)] = cell
    table[len(cell) : edges[0], 0] = edges[:-1]
    table[edges[0] :, :_IS_LAST] = np.concatenate(drives)
    table[edges[1:] - 1, _IS_LAST] = 1
    return table
