"""BattCharge-SDRE-v0: make a cell's terminal voltage follow a reference (Khan 2019)."""

from functools import cached_property
from typing import Any

import numpy as np

from battgym.data.coverage import warn_outside
from battgym.data.fitted_cell import held_cell, load_circuit
from battgym.envs.hardware import Tolerances
from battgym.envs.limits import Limit
from battgym.envs.noise import normal
from battgym.envs.scenario import Variable, choice, disturbance, spread
from battgym.envs.supervision import Charging, Supervision
from battgym.envs.task import TERMINATED, Panel, Record, Rules, Signal, Task, Trace, constants
from battgym.errors import integer_in
from battgym.models.jit import Real, equation
from battgym.models.rc_cell import OCV, cell_step, terminal_voltage
from battgym.models.tables import Table, lookup
from battgym.tasks.charger_hardware import CURRENT_GAIN, voltage_reading, voltmeter

STEPS, DT_S, MAX_RATE_C = 360, 5.0, 3.0
ERROR_UNIT_V = 0.01


@equation
def _reference_v(episode: Record) -> float:
    """The thesis's (3.3.1), whose exponential, `odds`, shrinks by the same factor in every step."""
    return episode.base_v + episode.rise_v / (1 + episode.odds)


@equation
def start(episode: Record, config: Record, table: Table) -> None:
    episode.voltage_v = config.cells * lookup(table, OCV, episode.soc)
    episode.base_v = config.cells * episode.final_voltage_v
    if episode.reference >= 1:
        episode.odds = np.exp(episode.rise_at_s / episode.rise_width_s)
        episode.odds_factor = np.exp(-DT_S / episode.rise_width_s)
        episode.rise_v = (episode.base_v - episode.voltage_v) * (1 + episode.odds * episode.odds_factor**STEPS)
        episode.base_v = episode.voltage_v
    episode.reference_v = _reference_v(episode)
    _look_ahead(episode, config)


@equation
def _look_ahead(episode: Record, config: Record) -> None:
    episode.odds *= episode.odds_factor
    episode.next_reference_v = _reference_v(episode)
    episode.measured_v = episode.voltage_v + config.cells * episode.voltage_noise_v * normal(episode)


@equation
def _voltage_room_v(info: Record, config: Record) -> Real:
    return config.max_voltage_v - info.voltage_v


@equation
def _soc_room(info: Record, config: Record) -> Real:
    return 1 - info.soc


@equation
def judge(episode: Record, config: Record) -> tuple[Real, tuple[Real, Real]]:
    """The loss of the step just made, and how far past each limit it ended."""
    per_v = 1 / (config.cells * ERROR_UNIT_V)
    error = (episode.voltage_v - episode.reference_v) * per_v
    loss = (error**2 + (episode.current_a / config.capacity_ah) ** 2) * (DT_S / 60)
    return loss, (-_voltage_room_v(episode, config) * per_v, -_soc_room(episode, config) * 100)


@equation
def move(episode: Record, config: Record, table: Table, current_a: Real) -> None:
    capacity_ah, r_scale = config.capacity_ah * episode.capacity_scale, episode.resistance_scale
    rc_v = episode.rc1_v, episode.rc2_v, episode.rc3_v
    episode.soc, rc_v = cell_step(table, capacity_ah, r_scale, episode.soc, rc_v, current_a, DT_S)
    episode.rc1_v, episode.rc2_v, episode.rc3_v = rc_v
    episode.current_a = current_a
    episode.voltage_v = config.cells * terminal_voltage(table, r_scale, episode.soc, rc_v, current_a)


@equation
def finish_step(episode: Record, config: Record) -> float:
    episode.time_s += DT_S
    episode.reference_v = episode.next_reference_v
    loss, (over_voltage, over_soc) = judge(episode, config)
    episode.cost = max(over_voltage, 0.0) + max(over_soc, 0.0)
    if episode.steps == STEPS:
        episode.status = TERMINATED
    _look_ahead(episode, config)
    return loss


@equation
def step(episode: Record, config: Record, table: Table, action: tuple[float, ...]) -> float:
    move(episode, config, table, action[0])
    return finish_step(episode, config)


@equation
def observe(episode: Record, config: Record, table: Table, out: np.ndarray) -> None:
    out[0] = episode.measured_v
    out[1] = episode.rc1_v
    out[2] = episode.rc2_v + episode.rc3_v
    out[3] = episode.soc
    out[4] = episode.current_a
    out[5] = episode.next_reference_v
    out[6] = episode.next_reference_v - episode.measured_v
    out[7] = (episode.next_reference_v - episode.reference_v) * (1 / DT_S)
    out[8] = config.cells * episode.final_voltage_v
    out[9] = STEPS * DT_S - episode.time_s


class VoltageTracking(Task):
    """Set the charging current so that a cell's voltage follows a reference.

    envs/BattCharge-SDRE-v0.md gives the model, the reward, the observation and the keywords.
    """

    env_id = "BattCharge-SDRE-v0"
    baselines = "battgym.baselines.charge_sdre:BASELINES"
    rules = Rules(start, step, observe)
    info = ("voltage_v", "reference_v", "current_a", "soc")
    hidden = ("rc1_v", "rc2_v", "rc3_v", "measured_v", "next_reference_v", "base_v", "rise_v", "odds", "odds_factor")

    def __init__(self, cell: Any = "2rc", cells_in_series: int = 1, temperature_c: float | None = None) -> None:
        """`temperature_c` is that at which a cell that depends on temperature is held."""
        self.cell = held_cell(load_circuit(cell), temperature_c, charging=True)
        warn_outside(self.cell, self.env_id, current_a=(0.0, MAX_RATE_C * self.cell.capacity_ah))
        self.table = self.cell.table
        cells = integer_in("cells_in_series", cells_in_series, 1, 1000)
        one_c_a, top_v = self.cell.capacity_ah, self.cell.max_voltage_v
        self.config = constants(penalty=100, cells=cells, capacity_ah=one_c_a, max_voltage_v=cells * top_v)
        # 3.9 to 4.1 V under a limit of 4.2 V, and closer to the limit where the cell rests closer to it.
        tenth_v = min(0.1, round((top_v - float(lookup(self.table, OCV, 0.4))) / 4, 3))
        low_v, middle_v, high_v = (round(top_v - tenths * tenth_v, 6) for tenths in (3, 2, 1))
        self.variables = (
            Variable("soc", (0.1, 0.4), 0.1, (0.0, 1.0), "SOC at the start, at rest"),
            choice("reference", ("constant", "fuzzy"), "constant, or an S-curve from the resting voltage"),
            Variable(
                "final_voltage_v", (low_v, high_v), middle_v, (self.cell.min_voltage_v, top_v), "its end, per cell"
            ),
            Variable("rise_at_s", (300, 900), 600, (0, 1800), "middle of the S-curve"),
            Variable("rise_width_s", (60, 180), 120, (5, 1800), "its width, the thesis's 1/a"),
            spread("resistance_scale", "hidden factor on all resistances"),
            spread("capacity_scale", "hidden factor on the capacity"),
            disturbance("voltage_noise_v", 0.002, 0.1, "standard deviation of the voltage sensor, per cell"),
        )
        span_v, unit_v = (cells * (top_v - 6 * tenth_v), cells * top_v), cells * tenth_v
        self.actions = (Signal("current_a", 0, MAX_RATE_C * one_c_a, "charging current, 0 to 3C"),)
        self.observations = (
            Signal("voltage_v", *span_v, "measured terminal voltage"),
            Signal("rc_fast_v", 0, 0.15, "one cell's fastest RC voltage"),
            Signal("rc_slow_v", 0, 0.15, "the sum of its other RC voltages"),
            Signal("soc", 0, 1, "state of charge"),
            Signal("current_a", 0, MAX_RATE_C * one_c_a, "the last current"),
            Signal("reference_v", *span_v, "the reference at the end of the coming step"),
            Signal("error_v", -unit_v / 2, unit_v / 2, "that reference less the measured voltage"),
            Signal("reference_v_per_s", 0, unit_v / 100, "the reference's slope"),
            Signal("final_reference_v", *span_v, "where the reference ends"),
            Signal("time_left_s", 0, STEPS * DT_S, "time to the end"),
        )

    @cached_property
    def named_limits(self) -> tuple[Limit, ...]:  # type: ignore[override]
        return (
            Limit(
                "voltage_v", _voltage_room_v, self.config.cells * ERROR_UNIT_V, doc="at most the cells' upper voltage"
            ),
            Limit("soc", _soc_room, 0.01, doc="at most 1"),
        )

    @property
    def supervision(self) -> Supervision:  # type: ignore[override]
        return Supervision([voltage_reading(self.config.cells)], charging=Charging(float(self.config.max_voltage_v)))

    @cached_property
    def tolerances(self) -> Tolerances:  # type: ignore[override]
        sensors = [voltmeter("measured_v", cells=self.config.cells)]
        return Tolerances(CURRENT_GAIN, 0.0, sensors, counted={"soc": 1 / (3600 * self.config.capacity_ah)})

    def is_first(self, reading: Any) -> bool:
        return reading.time_left_s > (STEPS - 0.5) * DT_S

    def panels(self, trace: Trace) -> list[Panel]:
        voltages = {"terminal": trace["voltage_v"], "reference": trace["reference_v"]}
        return [
            Panel("Voltage (V)", voltages, [self.config.max_voltage_v]),
            Panel("Current (A)", {"current": trace["current_a"]}, [self.actions[0].high], held=True),
            Panel("SOC (%)", {"SOC": 100 * trace["soc"]}, [100]),
        ]

    def figures(self, trace: Trace) -> dict[str, float]:
        error_v = (trace["voltage_v"] - trace["reference_v"])[1:] / self.config.cells
        return {"rms_error_mv": 1e3 * np.sqrt(np.mean(error_v**2)), "final_soc": trace["soc"][-1]}
