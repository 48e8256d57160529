"""BattCharge-MPC-v0: charge fast and stay cool (Yan et al. 2011)."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from battgym.data.coverage import warn_outside
from battgym.data.fitted_cell import FittedCell, load_circuit, without_heat
from battgym.envs.hardware import Tolerances
from battgym.envs.limits import Limit
from battgym.envs.scenario import Range, Variable, require_rising, spread
from battgym.envs.supervision import Charging, Supervision
from battgym.envs.task import TERMINATED, TRUNCATED, Panel, Record, Rules, Signal, Task, Trace, constants
from battgym.errors import InputError
from battgym.models import saft
from battgym.models.charger import Limits, limited_charge
from battgym.models.heated_cell import SUBSTEP_S, SUBSTEPS, Plant, State, at_rest, charge, voltage
from battgym.models.jit import Real, equation
from battgym.models.rc_cell import Cell
from battgym.models.tables import Table
from battgym.tasks.charger_hardware import CURRENT_GAIN, THERMISTOR, thermometer, voltage_reading, voltmeter

DT_S, MAX_STEPS, MAX_RATE_C = SUBSTEPS * SUBSTEP_S, 240, 6.0
MAX_TEMPERATURE_C, MAX_SOC = 40.0, 0.98
_VOLTAGE_UNIT_V, _PER_MISSING_SOC = 0.05, 100


@equation
def plant_of(config: Record, ambient_c: Real, resistance_scale: Real, cooling_scale: Real) -> Plant:
    k_per_w = config.resistance_k_per_w / cooling_scale
    return Plant(config.is_saft, config.capacity_ah, resistance_scale, config.heat_capacity_j_per_k, k_per_w, ambient_c)


@equation
def true_plant(episode: Record, config: Record) -> Plant:
    return plant_of(config, episode.ambient_c, episode.resistance_scale, episode.cooling_scale)


@equation
def state_of(episode: Record) -> State:
    return State(episode.soc, episode.temperature_c, (episode.inner1_v, episode.inner2_v, episode.inner3_v))


@equation
def store(episode: Record, state: State) -> None:
    episode.soc, episode.temperature_c = state.soc, state.temperature_c
    episode.inner1_v, episode.inner2_v, episode.inner3_v = state.inner_v


@equation
def start(episode: Record, config: Record, table: Table) -> None:
    plant = true_plant(episode, config)
    store(episode, at_rest(plant, table, episode.soc))
    episode.voltage_v = voltage(plant, table, state_of(episode), 0.0)
    episode.peak_c = episode.ambient_c


@equation
def charging_loss(duration_s: Real, rise_k: Real, heat_weight_min_per_k: Real) -> Real:
    return duration_s / 60 + heat_weight_min_per_k * rise_k


@equation
def excesses(config: Record, voltage_v: Real, temperature_c: Real) -> tuple[Real, Real]:
    """How far past each limit. The SOC cannot pass its own, since the charge stops at the target."""
    return (voltage_v - config.max_voltage_v) / _VOLTAGE_UNIT_V, temperature_c - MAX_TEMPERATURE_C


@equation
def _voltage_room_v(info: Record, config: Record) -> Real:
    return -excesses(config, info.voltage_v, info.temperature_c)[0] * _VOLTAGE_UNIT_V


@equation
def _heat_room_k(info: Record, config: Record) -> Real:
    return -excesses(config, info.voltage_v, info.temperature_c)[1]


def _goal_room(info: Record, config: Record) -> Real:
    left = 1 - info.time_s / (MAX_STEPS * DT_S)
    return np.fmax(left, 0.0) - (left < 1e-9) * np.fmax(info.target_soc - info.soc, 0.0)


LIMITS = (
    Limit("voltage_v", _voltage_room_v, _VOLTAGE_UNIT_V, 0.004, "at most the cell's upper voltage, also within a step"),
    Limit("temperature_c", _heat_room_k, 1.0, 0.15, "at most 40 °C, also within a step"),
    Limit(
        "final_soc",
        _goal_room,
        1 / _PER_MISSING_SOC,
        doc="the target within 2 h; until then, the room is the share of that time left",
    ),
)


@equation
def step(episode: Record, config: Record, table: Table, action: tuple[float, ...]) -> float:
    made = charge(true_plant(episode, config), table, state_of(episode), action[0], episode.target_soc)
    store(episode, made.state)
    episode.time_s += made.duration_s
    episode.current_a, episode.voltage_v = action[0], made.voltage_v
    rise_k = max(made.peak_c - episode.peak_c, 0.0)
    episode.peak_c += rise_k
    over_voltage, over_temperature = excesses(config, made.peak_v, made.peak_c)
    episode.cost = max(over_voltage, 0.0) + max(over_temperature, 0.0)
    if episode.soc >= episode.target_soc:
        episode.status = TERMINATED
    elif episode.steps == MAX_STEPS:
        episode.status = TRUNCATED
        episode.cost += _PER_MISSING_SOC * (episode.target_soc - episode.soc)
    return charging_loss(made.duration_s, rise_k, episode.heat_weight_min_per_k)


@equation
def observe(episode: Record, config: Record, table: Table, out: np.ndarray) -> None:
    out[0] = episode.soc
    out[1] = episode.target_soc
    out[2] = episode.voltage_v
    out[3] = episode.current_a
    out[4] = episode.temperature_c
    out[5] = episode.peak_c - episode.temperature_c
    out[6] = episode.ambient_c
    out[7] = episode.heat_weight_min_per_k


class FastCharging(Task):
    """Charge a cell quickly and with little heating, within its limits on voltage and temperature.

    envs/BattCharge-MPC-v0.md gives the model, the reward, the observation and the keywords.
    """

    env_id = "BattCharge-MPC-v0"
    baselines = "battgym.baselines.charge_mpc:BASELINES"
    rules = Rules(start, step, observe)
    info = ("voltage_v", "current_a", "soc", "target_soc", "temperature_c", "peak_c")
    hidden = ("inner1_v", "inner2_v", "inner3_v")
    named_limits = LIMITS
    cell: Cell | None = None  # None for the Saft cell
    variables = (
        Variable("soc", (0.05, 0.3), 0.1, (0.0, MAX_SOC), "SOC at the start, at rest"),
        Variable("target_soc", (0.8, 0.97), 0.9, (0.25, MAX_SOC), "SOC at which the charge ends"),
        Variable("ambient_c", (10, 35), 20, (0, 39), "temperature of the air, and of the cell at the start"),
        Variable("heat_weight_min_per_k", (0.2, 2), 1, (0, 6), "λ, the minutes that a kelvin of rise is worth"),
        spread("resistance_scale", "hidden factor on all resistances"),
        spread("cooling_scale", "hidden factor on the heat given to the air"),
    )

    def __init__(self, cell: Any = "saft") -> None:
        is_saft = isinstance(cell, str) and cell == "saft"
        if is_saft:
            self.table, one_c_a, top_v, thermal = saft.TABLE, saft.CAPACITY_AH, saft.MAX_VOLTAGE_V, saft.THERMAL
        else:
            loaded = self.cell = load_circuit(cell)
            if loaded.thermal is None:
                raise InputError(f"{without_heat(loaded)}; or use 'saft', '3rc', 'a123' or 'pan18650pf'")
            self.table = loaded.heated_tables[1] if isinstance(loaded, FittedCell) else loaded.table
            one_c_a, top_v, thermal = loaded.capacity_ah, loaded.max_voltage_v, loaded.thermal
        self.config = constants(
            penalty=20, is_saft=is_saft, capacity_ah=one_c_a, max_voltage_v=top_v, **thermal._asdict()
        )
        self.limits = Limits(MAX_RATE_C * float(one_c_a), float(top_v), MAX_TEMPERATURE_C)
        self.actions = (Signal("current_a", 0, self.limits.current_a, "charging current, 0 to 6C"),)
        self.observations = (
            Signal("soc", 0, 1, "state of charge"),
            Signal("target_soc", 0.75, 1, "SOC at which the charge ends"),
            Signal("voltage_v", top_v - 0.4, top_v, "terminal voltage"),
            Signal("current_a", 0, self.limits.current_a, "the last current"),
            Signal("temperature_c", 20, 40, "the cell's temperature"),
            Signal("below_peak_k", -1, 1, "how far it lies below its peak so far"),
            Signal("ambient_c", 10, 35, "temperature of the air"),
            Signal("heat_weight_min_per_k", 0, 2, "λ"),
        )

    @property
    def supervision(self) -> Supervision:  # type: ignore[override]
        charging = Charging(self.limits.voltage_v, MAX_TEMPERATURE_C, ("soc", "target_soc"))
        return Supervision((voltage_reading(), THERMISTOR), charging=charging)

    @cached_property
    def tolerances(self) -> Tolerances:  # type: ignore[override]
        # The air's temperature is the sensor's first reading.
        sensors = voltmeter("voltage_v"), thermometer("temperature_c", "peak_c", "ambient_c")
        return Tolerances(CURRENT_GAIN, 0.0, sensors, counted={"soc": 1 / (3600 * self.config.capacity_ah)})

    def room(self, info: Mapping[str, Any], ended: Any = False) -> dict[str, Any]:
        # `info` shows the step's end. A higher peak within it shows in the cost alone, and is the heat's if it can be.
        rooms = super().room(info)
        unseen = info["cost"] - sum(np.fmax(-rooms[each.name], 0) / each.unit for each in LIMITS)
        by_heat = np.clip(info["peak_c"] - np.fmax(info["temperature_c"], MAX_TEMPERATURE_C), 0, np.fmax(unseen, 0))
        for name, depth in (("temperature_c", by_heat), ("voltage_v", (unseen - by_heat) * _VOLTAGE_UNIT_V)):
            rooms[name] = np.where(depth > 1e-12, np.fmin(rooms[name], 0) - depth, rooms[name])[()]
        return rooms

    def check(self, ranges: Mapping[str, Range]) -> None:
        require_rising(ranges)
        if self.config.is_saft and all(_within(ranges[each.name], each.default) for each in self.variables):
            return  # known to be reachable, which spares loading the charger's kernel
        # Warm air leaves the least room for heat. Cold air leaves the least for voltage, if the resistances rise.
        coldest_c, warmest_c = ranges["ambient_c"]
        self._check_reach(ranges, warmest_c, "lower target_soc or ambient_c")
        if getattr(self.cell, "temperature_law", None):
            self._check_reach(ranges, coldest_c, "lower target_soc, or raise ambient_c")
        if getattr(self.cell, "coverage", None):
            plant = plant_of(self.config, float(warmest_c), 1.0, 1.0)
            soc, target = float(ranges["soc"][0]), float(ranges["target_soc"][1])
            most_a = limited_charge(plant, self.table, soc, target, self.limits, MAX_STEPS)[:, 3].max()
            warn_outside(self.cell, self.env_id, ranges["ambient_c"], (0.0, most_a))

    def _check_reach(self, ranges: Mapping[str, Range], ambient_c: float, cure: str) -> None:
        soc, target = ranges["soc"][0], ranges["target_soc"][1]
        plant = plant_of(
            self.config, float(ambient_c), float(ranges["resistance_scale"][1]), ranges["cooling_scale"][0]
        )
        # A steady current can get further than a burst that uses up the room for heat, so try several.
        limits = [self.limits._replace(current_a=share * self.limits.current_a) for share in (1, 0.3, 0.15, 0.1)]
        reached = max(
            limited_charge(plant, self.table, float(soc), float(target), each, MAX_STEPS)[-1, 1] for each in limits
        )
        if reached < target:
            raise InputError(
                f"target_soc {target:g} cannot be reached from soc {soc:g} within 2 h and the limits at ambient_c "
                f"{ambient_c:g}: about {np.floor(100 * reached) / 100:g} can; {cure}"
            )

    def is_first(self, reading: Any) -> bool:
        return reading.current_a < 1e-4 and abs(reading.temperature_c + reading.below_peak_k - reading.ambient_c) < 1e-5

    def panels(self, trace: Trace) -> list[Panel]:
        return [
            Panel("SOC (%)", {"SOC": 100 * trace["soc"], "target": 100 * trace["target_soc"]}),
            Panel("Current (A)", {"current": trace["current_a"]}, [self.limits.current_a], held=True),
            Panel("Voltage (V)", {"terminal": trace["voltage_v"]}, [self.limits.voltage_v]),
            Panel("Temperature (°C)", {"cell": trace["temperature_c"]}, [MAX_TEMPERATURE_C]),
        ]

    def figures(self, trace: Trace) -> dict[str, float]:
        return {"minutes": trace["time_s"][-1] / 60, "rise_k": trace["peak_c"][-1] - trace["peak_c"][0]}


def _within(inner: Range, outer: Range) -> bool:
    return outer[0] <= inner[0] and inner[1] <= outer[1]
