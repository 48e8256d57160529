"""EVEnergy-Cycle-v0: drive a trip on the least energy (the EV thesis, chapter 4).

Its equations serve EVEnergy-Thermal-v0 too, which sets `config.thermal`.
"""

from typing import Any

import numpy as np

from battgym.envs.hardware import Sensor, Tolerances
from battgym.envs.limits import Limit
from battgym.envs.scenario import Variable, disturbance, spread
from battgym.envs.supervision import Reading, Supervision
from battgym.envs.task import TERMINATED, Panel, Record, Rules, Signal, Task, Trace, constants
from battgym.models import vehicle
from battgym.models.jit import Real, equation
from battgym.models.tables import Table
from battgym.tasks.trips.long_trips import load_trip
from battgym.tasks.trips.road import FIELDS, GRADE, PREVIEW_S, extend_road, grade_at, road_table, start_road

DT_S, MAX_FORCE_N, MAX_COOLING_W = 1.0, 15e3, 1e3
BAND_MPS, ARRIVAL_M, MIN_SOC, MIN_TEMPERATURE_C, MAX_TEMPERATURE_C = 1.5, 2.0, 0.3, 10.0, 40.0
_BEFORE_PREVIEW = 9


@equation
def start(episode: Record, config: Record, table: Table) -> None:
    start_road(episode, table)
    episode.speed_mps = episode.road_speed_mps = episode.road[0]
    episode.mass_kg = vehicle.MASS_KG * episode.mass_scale


@equation
def _resistance_ohm(episode: Record, config: Record) -> Real:
    return vehicle.pack_resistance_ohm(episode.soc, episode.temperature_c) if config.thermal else vehicle.PACK_OHM


@equation
def draw_power(episode: Record, config: Record, traction_n: Real, brake_n: Real, distance_m: Real) -> None:
    """Move the car on by `distance_m`, and take from the pack what that and `cooling_w` need."""
    mean_mps, r_ohm = distance_m / DT_S, _resistance_ohm(episode, config)
    power_w = vehicle.drive_power_w(traction_n, brake_n, mean_mps) + episode.cooling_w
    capacity_as = vehicle.pack_capacity_as(episode.temperature_c) if config.thermal else vehicle.PACK_AS
    episode.soc, episode.current_a = vehicle.pack_step(episode.soc, power_w, r_ohm, capacity_as, DT_S)
    if config.thermal:
        episode.temperature_c = episode.temperature_c + DT_S * vehicle.pack_warming_k_per_s(
            episode.temperature_c, episode.current_a, r_ohm, episode.cooling_w, mean_mps, episode.ambient_c
        )
    episode.force_n = traction_n - brake_n
    episode.position_m = episode.position_m + distance_m


@equation
def _energy_wh(current_a: Real) -> Real:
    return -vehicle.PACK_V * current_a * (DT_S / 3600)


@equation
def step_energy_wh(episode: Record) -> Real:
    return _energy_wh(episode.current_a)


@equation
def driving_loss(current_a: Real, force_n: Real) -> Real:
    return _energy_wh(current_a) + 0.05e-6 * force_n**2 * DT_S


@equation
def _excesses(info: Record, config: Record, is_last: Real) -> tuple[Real, Real, Real, Real, Real, Real, Real]:
    fast_mps = info.speed_mps - info.road_speed_mps
    ahead_m = is_last * (info.position_m - info.road_position_m)
    return (
        fast_mps - BAND_MPS,
        -fast_mps - BAND_MPS,
        0.1 * (ahead_m - ARRIVAL_M),
        0.1 * (-ahead_m - ARRIVAL_M),
        100 * (MIN_SOC - info.soc),
        10 * (info.temperature_c - MAX_TEMPERATURE_C) if config.thermal else -1.0,
        10 * (MIN_TEMPERATURE_C - info.temperature_c) if config.thermal else -1.0,
    )


@equation
def judge(episode: Record, config: Record) -> tuple[Real, tuple[Real, Real, Real, Real, Real, Real, Real]]:
    """The loss of the step just made, and how far past each limit it ended."""
    return driving_loss(episode.current_a, episode.force_n), _excesses(episode, config, episode.is_last)


def _limit(name: str, first: int, last: int, unit: float, margin: float | None, doc: str) -> Limit:
    """The one whose two sides are these entries of the excesses."""

    def room(info: Record, config: Record) -> Real:
        excess = _excesses(info, config, info.time_s == config.duration_s)
        return -unit * np.fmax(excess[first], excess[last])

    return Limit(name, room, unit, margin, doc)


LIMITS = (
    _limit("speed_mps", 0, 1, 1.0, 0.25, "within 1.5 m/s of the road's speed"),
    _limit("final_position_m", 2, 3, 10.0, 1.5, "within 2 m of the road's position at the end"),
    _limit("soc", 4, 4, 0.01, None, "at least 0.3"),
    _limit("temperature_c", 5, 6, 0.1, 0.04, "from 10 to 40 °C"),
)
SENSORS = (
    Sensor("speed_offset_mps", 0.1, ("speed_mps",), "offset of the speed sensor"),
    Sensor("position_offset_m", 1.0, ("position_m",), "offset of the position, which has a sensor of its own"),
    Sensor("temperature_offset_k", 1.0, ("temperature_c",), "offset of the pack's temperature sensor"),
)


@equation
def step(episode: Record, config: Record, table: Table, action: tuple[float, ...]) -> float:
    force_n = min(action[0], vehicle.max_power_w(_resistance_ohm(episode, config)) / max(episode.speed_mps, 1.0))
    episode.cooling_w = action[1] if config.thermal else 0.0
    grade = grade_at(config, table, episode.position_m)
    episode.speed_mps, distance_m = vehicle.roll(episode.speed_mps, force_n, episode.mass_kg, grade, DT_S)
    draw_power(episode, config, max(force_n, 0.0), max(-force_n, 0.0), distance_m)
    episode.energy_wh += step_energy_wh(episode)
    episode.time_s += DT_S
    episode.road_speed_mps = episode.road[1]
    episode.road_position_m += 0.5 * (episode.road[0] + episode.road[1]) * DT_S
    extend_road(episode, table, int(episode.steps) + PREVIEW_S)
    if episode.time_s == config.duration_s:
        episode.is_last, episode.status = 1.0, TERMINATED
    loss, excess = judge(episode, config)
    episode.cost = (
        max(excess[0], excess[1], 0.0)
        + max(excess[2], excess[3], 0.0)
        + max(excess[4], 0.0)
        + max(excess[5], excess[6], 0.0)
    )
    return loss


@equation
def observe(episode: Record, config: Record, table: Table, out: np.ndarray) -> None:
    road = episode.road
    out[0] = episode.speed_mps
    out[1] = road[0]
    out[2] = episode.speed_mps - road[0]
    out[3] = out[4] = episode.position_m - episode.road_position_m
    out[5] = config.duration_s - episode.time_s
    out[6] = episode.soc
    out[7] = vehicle.road_load_n(episode.speed_mps, vehicle.MASS_KG, grade_at(config, table, episode.position_m))
    out[8] = (episode.road_position_m - episode.position_m) / max(config.duration_s - episode.time_s, DT_S)
    for k in range(PREVIEW_S):
        out[_BEFORE_PREVIEW + k] = road[k + 1] - road[0]
    if config.thermal:
        out[_BEFORE_PREVIEW + PREVIEW_S] = episode.temperature_c
        out[_BEFORE_PREVIEW + PREVIEW_S + 1] = episode.temperature_c - MAX_TEMPERATURE_C
        out[_BEFORE_PREVIEW + PREVIEW_S + 2] = episode.ambient_c


class CycleEnergy(Task):
    """Drive an electric car through a drive cycle on the least energy, and arrive on time.

    envs/EVEnergy-Cycle-v0.md gives the model, the reward, the observation and the keywords.
    """

    env_id = "EVEnergy-Cycle-v0"
    baselines = "battgym.baselines.ev_cycle:BASELINES"
    in_minutes = False
    yardstick = "pid"
    thermal = False
    rules = Rules(start, step, observe)
    info: tuple[str, ...] = (
        *("speed_mps", "road_speed_mps", "position_m", "road_position_m"),
        *("force_n", "current_a", "soc", "energy_wh"),
    )
    hidden = ("mass_kg", "is_last", "temperature_c", "ambient_c", "cooling_w", *FIELDS)

    named_limits: tuple[Limit, ...] = LIMITS[:3]
    tolerances = Tolerances(0.05, 0.2, SENSORS[:2])
    # A stop brakes at about 2 m/s², and then cannot keep the road's speed.
    supervision = Supervision((Reading("speed_mps", 0.05), Reading("ahead_m", 0.5)), [-4000.0], ["speed_mps"])

    def __init__(self, cycle: Any = "ftp75") -> None:
        self.cycle = load_trip(cycle)
        self.table = road_table(self.cycle)
        duration_s = len(self.table) - 1
        hilly = bool(self.table[:, GRADE].any())
        self.config = constants(penalty=50, duration_s=duration_s, thermal=self.thermal, hilly=hilly)
        self.variables = [
            Variable("soc", (0.6, 0.9), 0.9, (MIN_SOC, 1.0), "SOC at the start"),
            disturbance("traffic", 0.1, 0.5, "the most by which traffic changes the planned speed, as a share of it"),
            spread("mass_scale", "hidden factor on the mass"),
        ]
        self.actions = [Signal("force_n", -MAX_FORCE_N, MAX_FORCE_N, "traction, or braking where negative")]
        far_m = 0.3 * duration_s  # inside the band, the car cannot get five times as far from the road
        self.observations = [
            Signal("speed_mps", 0, 30, "the car's speed"),
            Signal("road_speed_mps", 0, 30, "the road's speed now"),
            Signal("too_fast_mps", -BAND_MPS, BAND_MPS, "the first less the second"),
            Signal("ahead_m", -far_m, far_m, "how far ahead of where the road's speed would have taken it"),
            Signal("ahead_close_m", -10, 10, "the same, finely"),
            Signal("time_left_s", 0, duration_s, "time to the end of the trip"),
            Signal("soc", 0, 1, "state of charge"),
            Signal("road_load_n", -1000, 1000, "force that holds the nominal car's speed on this grade"),
            Signal("catch_up_mps", -0.3, 0.3, "the extra speed that would make it arrive with the road"),
            *(
                Signal(f"road_in_{k}_s_mps", -span, span, f"the road's speed in {k} s, less its speed now")
                for k, span in enumerate(1.5 * np.arange(1, PREVIEW_S + 1) ** 0.8, start=1)
            ),
        ]

    def preview_mps(self, reading: Any) -> np.ndarray:
        """The road's speed in each of the next 20 s, from a decoded observation."""
        return np.fmax(reading.road_speed_mps + np.array(reading[_BEFORE_PREVIEW : _BEFORE_PREVIEW + PREVIEW_S]), 0)

    def is_first(self, reading: Any) -> bool:
        return reading.time_left_s > self.config.duration_s - DT_S / 2

    def panels(self, trace: Trace) -> list[Panel]:
        road_mps = trace["road_speed_mps"]
        return [
            Panel(
                "Speed (m/s)", {"car": trace["speed_mps"]}, band=(np.fmax(road_mps - BAND_MPS, 0), road_mps + BAND_MPS)
            ),
            Panel("Force (kN)", {"force": trace["force_n"] / 1e3}, held=True),
            Panel("Ahead of road (m)", {"ahead": trace["position_m"] - trace["road_position_m"]}),
            Panel("SOC (%)", {"SOC": 100 * trace["soc"]}),
        ]

    def figures(self, trace: Trace) -> dict[str, float]:
        # Per kilometre of the trip: the car itself may not have moved.
        return {"energy_wh_per_km": 1e3 * trace["energy_wh"][-1] / trace["road_position_m"][-1]}
