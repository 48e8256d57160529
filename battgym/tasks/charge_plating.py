"""BattCharge-Plating-v0: charge a cell of unknown age fast, without plating lithium, from a charger's sensors."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from battgym.data.electrochemical import find_source, load_design, load_members
from battgym.envs.hardware import Tolerances
from battgym.envs.limits import Limit
from battgym.envs.noise import normal
from battgym.envs.scenario import Range, Variable, disturbance, require_rising, spread
from battgym.envs.supervision import Charging, Supervision
from battgym.envs.task import TERMINATED, TRUNCATED, Panel, Record, Rules, Signal, Task, Trace, constants
from battgym.errors import InputError, number_in
from battgym.models._choices import larger, smaller
from battgym.models._records import field_or, record_like
from battgym.models.electrochemistry._members import member_rows, tall_table
from battgym.models.electrochemistry.ageing import aged, cathode_x, fresh_voltage, resting_x, settle
from battgym.models.electrochemistry.cells import describe
from battgym.models.electrochemistry.design import ANODE_COLUMNS, CATHODE_COLUMNS
from battgym.models.electrochemistry.grid import STATES, TEMPERATURE
from battgym.models.electrochemistry.kinetics import open_circuit
from battgym.models.electrochemistry.ladder import advance
from battgym.models.jit import Real, equation
from battgym.models.tables import Table
from battgym.tasks.charger_hardware import CURRENT_GAIN, THERMISTOR, thermometer, voltage_reading, voltmeter

DT_S, MAX_STEPS, MAX_RATE_C, MAX_TEMPERATURE_C = 10.0, 1440, 3.0, 45.0
PLATING_UNIT_V, VOLTAGE_UNIT_V = 0.01, 0.02  # each is one unit of cost, as is one kelvin
_PER_MISSING_SOC = 500
NEAR_V, NEAR_K = 0.1, 3.0  # the observation's close views of the limits reach this far below them
_COOLER_K, _LEAST_ROOM_K = 5.0, 3.0  # how far below the heat limit the air is by default, and at the most


@equation
def _measure(episode: Record) -> None:
    episode.measured_v = episode.voltage_v + episode.voltage_noise_v * normal(episode)
    episode.measured_c = episode.temperature_c + episode.temperature_noise_k * normal(episode)


@equation
def start(episode: Record, config: Record, table: Table) -> None:
    plant = aged(episode)
    x = resting_x(config, table, plant, fresh_voltage(config, table, episode.soc))
    goal_x = resting_x(config, table, plant, fresh_voltage(config, table, episode.target_soc))
    settle(episode.state, config, plant, x)
    episode.goal_ah = max(goal_x - x, 1e-6) * plant.anode_material * config.anode_c_per_m2 * config.area_m2 / 3600
    episode.soc_per_ah = (episode.target_soc - episode.soc) / episode.goal_ah
    episode.temperature_c = episode.ambient_c
    episode.anode_v = open_circuit(table, ANODE_COLUMNS, x, episode.ambient_c)[0]
    cathode_v = open_circuit(table, CATHODE_COLUMNS, cathode_x(config, plant, x), episode.ambient_c)[0]
    episode.voltage_v = cathode_v - episode.anode_v
    _measure(episode)
    episode.first_v, episode.first_c = episode.measured_v, episode.measured_c


@equation
def duration_s(episode: Record, current_a: float) -> float:
    """How long the next step lasts: the last one stops at the goal."""
    missing_c = 3600 * (episode.goal_ah - episode.charge_ah)
    return DT_S if current_a * DT_S < missing_c else missing_c / current_a


@equation
def _hottest_c(config: Record) -> float:
    return field_or(config, "max_temperature_c", MAX_TEMPERATURE_C)


@equation
def _rooms(config: Record, anode_v: Real, voltage_v: Real, temperature_c: Real) -> tuple[Real, Real, Real]:
    return anode_v, config.max_voltage_v - voltage_v, _hottest_c(config) - temperature_c


@equation
def limits_cost(config: Record, anode_v: Real, voltage_v: Real, temperature_c: Real) -> Real:
    by_anode_v, by_voltage_v, by_heat_k = _rooms(config, anode_v, voltage_v, temperature_c)
    return (
        np.maximum(-by_anode_v, 0.0) * (1 / PLATING_UNIT_V)
        + np.maximum(-by_voltage_v, 0.0) * (1 / VOLTAGE_UNIT_V)
        + np.maximum(-by_heat_k, 0.0)
    )


def _anode_room(info: Record, config: Record) -> Real:
    return _rooms(config, info.anode_v, info.voltage_v, info.temperature_c)[0]


def _voltage_room(info: Record, config: Record) -> Real:
    return _rooms(config, info.anode_v, info.voltage_v, info.temperature_c)[1]


def _heat_room(info: Record, config: Record) -> Real:
    return _rooms(config, info.anode_v, info.voltage_v, info.temperature_c)[2]


def _goal_room(info: Record, config: Record) -> Real:
    """`info` does not show the goal, so what is missing at the cut-off follows from the cost."""
    left = 1 - info.time_s / (MAX_STEPS * DT_S)
    beyond = info.cost - limits_cost(config, info.anode_v, info.voltage_v, info.temperature_c)
    return np.fmax(left, 0.0) - (left < 1e-9) * beyond / _PER_MISSING_SOC


LIMITS = (
    Limit("anode_v", _anode_room, PLATING_UNIT_V, 0.004, "at least 0 V against lithium"),
    Limit("voltage_v", _voltage_room, VOLTAGE_UNIT_V, 0.004, "at most the cell's upper voltage"),
    Limit("temperature_c", _heat_room, 1.0, 0.2, "at most 45 °C"),
    Limit(
        "final_soc",
        _goal_room,
        1 / _PER_MISSING_SOC,
        doc="the goal within 4 h; until then, the room is the share of that time left",
    ),
)


@equation
def finish_step(episode: Record, config: Record, current_a: float, dt_s: float) -> float:
    """All of a step but the plant, which has set the voltage, the temperature and the anode's potential."""
    episode.time_s += dt_s
    episode.current_a = current_a
    episode.charge_ah += current_a * dt_s * (1 / 3600)
    missing_soc = (episode.goal_ah - episode.charge_ah) * episode.soc_per_ah
    episode.cost = limits_cost(config, episode.anode_v, episode.voltage_v, episode.temperature_c)
    if missing_soc < 1e-12:
        episode.status, missing_soc = TERMINATED, 0.0
    elif episode.steps == MAX_STEPS:
        episode.status = TRUNCATED
        episode.cost += _PER_MISSING_SOC * missing_soc
    episode.soc = episode.target_soc - missing_soc
    _measure(episode)
    return dt_s * (1 / 60)


@equation
def step(episode: Record, config: Record, table: Table, action: tuple[float, ...]) -> float:
    dt_s = duration_s(episode, action[0])
    episode.voltage_v, episode.anode_v = advance(episode.state[:], config, table, aged(episode), action[0], dt_s)
    episode.temperature_c = episode.state[TEMPERATURE]
    return finish_step(episode, config, action[0], dt_s)


@equation
def observe(episode: Record, config: Record, table: Table, out: np.ndarray) -> None:
    out[0] = episode.current_a
    out[1] = episode.measured_v
    out[2] = episode.measured_c
    out[3] = episode.charge_ah
    out[4] = episode.time_s
    out[5] = episode.first_v
    out[6] = episode.first_c
    out[7] = smaller(larger(config.max_voltage_v - episode.measured_v, -0.5 * NEAR_V), NEAR_V)
    out[8] = smaller(larger(_hottest_c(config) - episode.measured_c, -0.5 * NEAR_K), NEAR_K)


@equation
def _start_member(episode: Record, config: Record, table: Table) -> None:
    first, end = member_rows(table, episode.member)
    start(episode, record_like(config, table[end:]), table[first:end])


@equation
def _step_member(episode: Record, config: Record, table: Table, action: tuple[float, ...]) -> float:
    first, end = member_rows(table, episode.member)
    return step(episode, record_like(config, table[end:]), table[first:end], action)


def _limit(name: str, given: float | None, usual: float, low: float, high: float) -> float:
    return usual if given is None else number_in(name, given, low, high)


class Plating(Task):
    """Charge a cell of unknown age as fast as possible without plating lithium, which no sensor can see.

    envs/BattCharge-Plating-v0.md gives the model, the reward, the observation and the keywords.
    """

    env_id = "BattCharge-Plating-v0"
    baselines = "battgym.baselines.charge_plating:BASELINES"
    transfer_id = "BattCharge-Plating-DFN-v0"
    rules = Rules(start, step, observe)
    _ensemble_rules = Rules(_start_member, _step_member, observe)
    policies_keep_units = True
    _has_own_limits = False
    info = ("voltage_v", "current_a", "temperature_c", "soc", "anode_v")
    hidden: tuple[str, ...] = (
        "charge_ah",
        "goal_ah",
        "soc_per_ah",
        "measured_v",
        "measured_c",
        "first_v",
        "first_c",
        f"state:{STATES}",
    )
    named_limits: Sequence[Limit] = LIMITS
    tolerances = Tolerances(
        CURRENT_GAIN,
        0.0,
        (voltmeter("measured_v", "first_v"), thermometer("measured_c", "first_c")),
        counted={"charge_ah": 1 / 3600},
    )
    variables: Sequence[Variable] = (
        Variable("soc", (0.05, 0.4), 0.1, (0.0, 0.85), "it starts at rest, at the voltage of a fresh cell at this SOC"),
        Variable("target_soc", (0.8, 0.8), 0.8, (0.1, 0.9), "hidden: it ends at this SOC's resting voltage"),
        Variable("ambient_c", (0, 40), 25, (-10, 42), "temperature of the air, and of the cell at the start"),
        Variable("age", (0, 1), 0, (0, 1), "hidden: at 1, a fifth of the lithium is lost"),
        Variable("anode_loss_share", (0.5, 1), 0.75, (0, 1), "hidden: anode material lost, over lithium lost"),
        Variable("cathode_loss_share", (0.2, 0.6), 0.4, (0, 1), "hidden: cathode material lost, over lithium lost"),
        Variable("film_scale", (0.7, 1.3), 1, (0, 2), "hidden factor on the resistance of the anode's film"),
        spread("anode_rate_scale", "hidden factor on the anode's exchange current"),
        spread("cathode_rate_scale", "hidden factor on the cathode's exchange current"),
        spread("anode_diffusion_scale", "hidden factor on diffusion in the anode's particles"),
        spread("cathode_diffusion_scale", "hidden factor on diffusion in the cathode's particles"),
        Variable("electrolyte_scale", (0.95, 1.05), 1, (0.5, 2), "hidden factor on its conductivity and diffusivity"),
        Variable("cooling_w_per_m2_k", (15, 30), 20, (5, 200), "hidden: heat given to the air"),
        disturbance("voltage_noise_v", 0.002, 0.05, "standard deviation of the voltage's readings"),
        disturbance("temperature_noise_k", 0.2, 2, "standard deviation of the temperature's readings"),
    )

    def __init__(
        self,
        cell: Any = "lg-m50",
        max_temperature_c: float | None = None,
        max_rate_c: float | None = None,
        max_voltage_v: float | None = None,
    ) -> None:
        hottest_c = _limit("max_temperature_c", max_temperature_c, MAX_TEMPERATURE_C, 15, 80)
        rate_c = _limit("max_rate_c", max_rate_c, MAX_RATE_C, 0.05, 10)
        self.source = find_source(cell)
        stepping = self.source, max(rate_c, MAX_RATE_C), DT_S
        loaded = load_members(*stepping) if self.source.ensemble else [load_design(*stepping)]
        design = loaded[0][0]
        capacity_ah, cut_off_v = design.capacity_ah, design.max_voltage_v
        top_v = _limit("max_voltage_v", max_voltage_v, cut_off_v, design.min_voltage_v, round(cut_off_v + 0.1, 6))
        # Only limits that differ enter the constants, so that the released task keeps its fingerprint.
        limits = ("max_temperature_c", hottest_c, MAX_TEMPERATURE_C), ("max_rate_c", rate_c, MAX_RATE_C)
        own = {name: value for name, value, usual in (*limits, ("max_voltage_v", top_v, cut_off_v)) if value != usual}
        # The SOC stays that between the cell's own cut-offs, so a lower limit does not shrink the goal.
        described = [describe(*each) for each in loaded]
        # The whole charge is about 0.4 minutes shorter for each millivolt of plating; one step of that costs 0.5.
        cells = [({"penalty": 5} | values | own, table) for values, table in described]
        self.design, self.config, self.table = (
            design._replace(max_voltage_v=top_v),
            constants(**cells[0][0]),
            cells[0][1],
        )
        if own:
            self._take_limits(hottest_c, top_v)
        if len(cells) > 1:
            self.rules, self.table = self._ensemble_rules, tall_table([(one.values(), table) for one, table in cells])
            doc, choices = "hidden: the ensemble's cell; 0 is the best fit", tuple(range(len(cells)))
            self.variables = (*self.variables, Variable("member", (1, len(cells)), 0, (0, len(cells)), doc, choices))
        low_v, high_v = (round(float(fresh_voltage(self.config, self.table, soc)), 2) for soc in (0.05, 0.4))
        self.max_current_a = rate_c * capacity_ah
        self.actions = (Signal("current_a", 0, self.max_current_a, f"charging current, 0 to {rate_c:g}C"),)
        self.observations = (
            Signal("current_a", 0, self.max_current_a, "the last current, as it was commanded; 0 at the start"),
            Signal("voltage_v", low_v, top_v, "terminal voltage, with noise"),
            Signal("temperature_c", 0, hottest_c, "the cell's temperature, with noise"),
            Signal("charge_ah", 0, 0.8 * capacity_ah, "the charge counted from those commands since the start"),
            Signal("time_s", 0, 5400, "time since the start"),
            Signal("first_voltage_v", low_v, max(high_v, low_v + 0.2), "the first reading of the voltage, at rest"),
            Signal("first_temperature_c", 0, 40, "the first reading of the temperature"),
            Signal("voltage_room_v", 0, NEAR_V, f"{top_v:g} V less the voltage's reading, held within −0.05 to 0.1"),
            Signal(
                "temperature_room_k",
                0,
                NEAR_K,
                f"{hottest_c:g} °C less the temperature's reading, held within −1.5 to 3",
            ),
        )

    def _take_limits(self, hottest_c: float, top_v: float) -> None:
        self.has_other_cell = self._has_own_limits = True
        docs = {"voltage_v": f"at most {top_v:g} V", "temperature_c": f"at most {hottest_c:g} °C"}
        self.named_limits = tuple(each._replace(doc=docs.get(each.name, each.doc)) for each in self.named_limits)
        air, warmest_c = next(each for each in self.variables if each.name == "ambient_c"), hottest_c - _COOLER_K
        own = air._replace(
            default=(air.default[0], min(air.default[1], warmest_c)),
            nominal=min(air.nominal, warmest_c),
            allowed=(air.allowed[0], hottest_c - _LEAST_ROOM_K),
        )
        self.variables = tuple(own if each is air else each for each in self.variables)

    @property
    def max_temperature_c(self) -> float:
        return float(_hottest_c(self.config))

    @property
    def supervision(self) -> Supervision:  # type: ignore[override]
        signs = ("voltage_v", "current_a", "temperature_c", "charge_ah", "first_voltage_v")
        charging = Charging(float(self.config.max_voltage_v), self.max_temperature_c, signs)
        return Supervision((voltage_reading(), THERMISTOR), charging=charging, derive=self._derive)

    def _derive(self, memory: Any, read: Any, last: Any) -> list[Real]:
        if last is None:
            memory.first_v, memory.first_c, memory.charge_ah, memory.time_s = read.voltage_v, read.temperature_c, 0, 0
        else:
            memory.charge_ah, memory.time_s = memory.charge_ah + last[0] * (DT_S / 3600), memory.time_s + DT_S
        now = {"current_a": 0 if last is None else last[0], "measured_v": read.voltage_v}
        out: Any = [0.0] * len(self.observations)
        observe(SimpleNamespace(**vars(memory), **now, measured_c=read.temperature_c), self.config, self.table, out)
        return out

    def check(self, ranges: Mapping[str, Range]) -> None:
        require_rising(ranges)
        if not self._has_own_limits:
            return
        cell, start_soc, goal_soc = self.config, ranges["soc"][0], ranges["target_soc"][1]
        if (goal_v := fresh_voltage(cell, self.table, goal_soc)) > cell.max_voltage_v - VOLTAGE_UNIT_V:
            raise InputError(
                f"the cell rests at {goal_v:.3f} V at a target_soc of {goal_soc:g}, which a charge up to "
                f"{cell.max_voltage_v:g} V cannot reach; raise max_voltage_v, or lower target_soc in the scenario"
            )
        charge_c = (goal_soc - start_soc) * (cell.full_x - cell.empty_x) * cell.anode_c_per_m2 * cell.area_m2
        if charge_c / self.max_current_a > MAX_STEPS * DT_S:
            raise InputError(
                f"at {self.max_current_a:g} A, a charge from soc {start_soc:g} to {goal_soc:g} takes over the task's "
                f"{MAX_STEPS * DT_S / 3600:g} h; raise max_rate_c, or narrow soc and target_soc in the scenario"
            )

    def is_first(self, reading: Any) -> bool:
        return reading.time_s < 0.01

    def panels(self, trace: Trace) -> list[Panel]:
        return [
            Panel("Current (A)", {"current": trace["current_a"]}, [self.max_current_a], held=True),
            Panel("Voltage (V)", {"terminal": trace["voltage_v"]}, [self.design.max_voltage_v]),
            Panel("Temperature (°C)", {"cell": trace["temperature_c"]}, [self.max_temperature_c]),
            Panel("Anode (mV)", {"anode": 1e3 * trace["anode_v"]}, [0.0]),
        ]

    def figures(self, trace: Trace) -> dict[str, float]:
        return {"minutes": trace["time_s"][-1] / 60, "least_anode_mv": 1e3 * trace["anode_v"].min()}
