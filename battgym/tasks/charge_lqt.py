"""BattCharge-LQT-v0: reach the user's target by the user's deadline, gently (Fang and Wang 2015)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from battgym.envs.hardware import Tolerances
from battgym.envs.limits import Limit
from battgym.envs.noise import normal
from battgym.envs.scenario import Range, Variable, disturbance, require_rising
from battgym.envs.supervision import Supervision
from battgym.envs.task import TERMINATED, Panel, Record, Rules, Signal, Task, Trace, constants
from battgym.errors import InputError, number_in
from battgym.models.bulk_surface import (
    FANG,
    FANG_CAPACITY_AH,
    FANG_SPAN_V,
    capacitor_step,
    fang_ocv,
    fang_soc,
    output_voltage,
    settled_gap_ohm,
    steady_ohm,
)
from battgym.models.jit import Real, equation
from battgym.models.tables import Table
from battgym.tasks.charger_hardware import CURRENT_GAIN, voltage_reading, voltmeter

MIN_CURRENT_A, MAX_CURRENT_A = -FANG_CAPACITY_AH, 2 * FANG_CAPACITY_AH
CAPACITY_AS = 3600 * FANG_CAPACITY_AH
CURRENT_WEIGHT = 0.1  # the paper's R
TOLERANCE = 0.005
# The paper's fixed end point, softened. Without it the optimum would stop short by the whole tolerance.
MISS_WEIGHT = 6e4
STEADY_OHM, GAP_OHM = steady_ohm(FANG), settled_gap_ohm(FANG)


@equation
def gap_weight(progress: Real) -> Real:
    """The paper's Qk, at k/N = `progress`."""
    return 0.1 * 5e7**progress


@equation
def start(episode: Record, config: Record, table: Table) -> None:
    episode.last_step = np.rint(episode.duration_s / config.dt_s)
    episode.gap_weight = gap_weight(0.0)
    episode.growth = gap_weight(1 / episode.last_step) / episode.gap_weight
    episode.drift_v = episode.process_noise * FANG_SPAN_V * np.sqrt(config.dt_s / 3600)
    episode.bulk_v = episode.surface_v = episode.voltage_v = fang_ocv(episode.soc)
    episode.measured_v = episode.voltage_v + episode.voltage_noise_v * normal(episode)


@equation
def move(episode: Record, config: Record, table: Table, current_a: Real) -> None:
    bulk_v, surface_v = capacitor_step(FANG, episode.bulk_v, episode.surface_v, current_a, config.dt_s)
    episode.bulk_v, episode.surface_v = bulk_v + episode.bulk_noise_v, surface_v + episode.surface_noise_v
    episode.current_a = current_a
    episode.gap_v = episode.surface_v - episode.bulk_v
    episode.soc = fang_soc(episode.bulk_v, episode.surface_v)


@equation
def _miss(info: Record) -> Real:
    return info.is_last * (info.soc - info.target_soc)


@equation
def _excesses(info: Record) -> tuple[Real, Real, Real, Real]:
    return _miss(info) - TOLERANCE, -_miss(info) - TOLERANCE, info.soc - 1, -info.soc


LIMITS = (
    Limit(
        "final_soc", lambda info, _: -np.fmax(*_excesses(info)[:2]), 0.01, doc="within 0.005 of the target at the end"
    ),
    Limit("soc", lambda info, _: -np.fmax(*_excesses(info)[2:]), 0.01, doc="from 0 to 1"),
)


@equation
def judge(episode: Record, config: Record) -> tuple[Real, tuple[Real, Real, Real, Real]]:
    """The loss of the step just made, and how far past each limit it ended."""
    harm = episode.gap_weight * episode.gap_v**2 + CURRENT_WEIGHT * episode.current_a**2
    miss, excess = _miss(episode), _excesses(episode)
    loss = harm * config.dt_s * (0.5 / 60) + MISS_WEIGHT * miss**2
    return loss, (100 * excess[0], 100 * excess[1], 100 * excess[2], 100 * excess[3])


@equation
def step(episode: Record, config: Record, table: Table, action: tuple[float, ...]) -> float:
    episode.time_s = episode.steps * config.dt_s
    episode.gap_weight *= episode.growth
    episode.bulk_noise_v = episode.drift_v * normal(episode)
    episode.surface_noise_v = episode.drift_v * normal(episode)
    if episode.steps == episode.last_step:
        episode.is_last, episode.status = 1.0, TERMINATED
    move(episode, config, table, action[0])
    loss, excess = judge(episode, config)
    episode.cost = max(excess[0], excess[1], 0.0) + max(excess[2], excess[3], 0.0)
    episode.voltage_v = output_voltage(FANG, episode.bulk_v, episode.surface_v, episode.current_a)
    episode.measured_v = episode.voltage_v + episode.voltage_noise_v * normal(episode)
    return loss


@equation
def observe(episode: Record, config: Record, table: Table, out: np.ndarray) -> None:
    time_left_s = (episode.last_step - episode.steps) * config.dt_s
    rest_v = episode.measured_v - STEADY_OHM * episode.current_a
    missing = (fang_ocv(episode.target_soc) - rest_v) * (1 / FANG_SPAN_V)
    out[0] = episode.measured_v
    out[1] = episode.current_a
    out[2] = episode.target_soc
    out[3] = episode.time_s
    out[4] = time_left_s
    out[5] = episode.steps / episode.last_step
    out[6] = missing
    out[7] = missing * CAPACITY_AS / max(time_left_s, config.dt_s)


class HealthCharging(Task):
    """Reach a target state of charge by a deadline, with the least stress on the cell.

    envs/BattCharge-LQT-v0.md gives the model, the reward, the observation and the keywords.
    """

    env_id = "BattCharge-LQT-v0"
    baselines = "battgym.baselines.charge_lqt:BASELINES"
    rules = Rules(start, step, observe)
    info = ("voltage_v", "current_a", "soc", "target_soc", "gap_v")
    hidden = (
        *("bulk_v", "surface_v", "measured_v", "bulk_noise_v", "surface_noise_v", "drift_v"),
        *("gap_weight", "growth", "last_step", "is_last"),
    )
    variables = (
        Variable("soc", (0.1, 0.5), 0.3, (0.0, 1.0), "hidden SOC at the start, at rest"),
        Variable("target_soc", (0.55, 0.95), 0.95, (0.0, 1.0), "SOC wanted at the deadline"),
        Variable("duration_s", (3600, 10800), 7200, (600, 43200), "the deadline, rounded to whole steps"),
        disturbance("process_noise", 0.0005, 0.01, "random walk of each capacitor, in SOC per root hour"),
        disturbance("voltage_noise_v", 0.0005, 0.01, "standard deviation of the voltage sensor"),
    )
    named_limits = LIMITS
    tolerances = Tolerances(CURRENT_GAIN, 0.0, [voltmeter("measured_v")])
    supervision = Supervision([voltage_reading()])  # it has no limit on the voltage, and so no loop
    actions = (Signal("current_a", MIN_CURRENT_A, MAX_CURRENT_A, "current, −1C to 2C"),)
    observations = (
        Signal("voltage_v", 3.5, 3.8, "measured terminal voltage"),
        Signal("current_a", -5, 5, "the last current"),
        Signal("target_soc", 0.5, 1, "SOC wanted at the deadline"),
        Signal("time_gone_s", 0, 14400, "time since the start"),
        Signal("time_left_s", 0, 14400, "time to the deadline"),
        Signal("progress", 0, 1, "the share of the time that has gone"),
        Signal("soc_missing", -0.5, 0.5, "the target less the SOC that this one voltage reading suggests"),
        Signal("pace_a", -3, 3, "the constant current that would put that in by the deadline"),
    )

    def __init__(self, dt_s: float = 30.0) -> None:
        self.config = constants(penalty=10, dt_s=number_in("dt_s", dt_s, 1, 120))

    def check(self, ranges: Mapping[str, Range]) -> None:
        require_rising(ranges)
        soc, target = ranges["soc"][0], ranges["target_soc"][1]
        duration_s = round(ranges["duration_s"][0] / self.config.dt_s) * self.config.dt_s
        reachable = soc + MAX_CURRENT_A * duration_s / CAPACITY_AS
        if target > reachable:
            needed_s = (
                np.ceil((target - soc) * CAPACITY_AS / MAX_CURRENT_A / self.config.dt_s - 1e-9) * self.config.dt_s
            )
            raise InputError(
                f"target_soc {target:g} cannot be reached from soc {soc:g} in {duration_s:g} s: full current reaches "
                f"{reachable:.3f}, and this target needs duration_s of {needed_s:g}"
            )

    def room(self, info: Mapping[str, Any], ended: Any = False) -> dict[str, Any]:
        # `info` does not show the deadline, but a cost beyond that of the SOC's own bounds does.
        by_bounds = -100 * super().room({**info, "is_last": False})["soc"]
        return super().room({**info, "is_last": ended | (info["cost"] > np.fmax(by_bounds, 0) * (1 + 1e-12))})

    def is_first(self, reading: Any) -> bool:
        return reading.time_gone_s < self.config.dt_s / 2

    def panels(self, trace: Trace) -> list[Panel]:
        return [
            Panel("SOC (%)", {"SOC": 100 * trace["soc"], "target": 100 * trace["target_soc"]}),
            Panel("Current (A)", {"current": trace["current_a"]}, held=True),
            Panel("Surface − bulk (mV)", {"gap": 1e3 * trace["gap_v"]}),
            Panel("Voltage (V)", {"terminal": trace["voltage_v"]}),
        ]

    def figures(self, trace: Trace) -> dict[str, float]:
        late = trace["time_s"] >= 0.75 * trace["time_s"][-1]
        return {
            "miss_soc_points": 100 * abs(trace["soc"][-1] - trace["target_soc"][-1]),
            "late_gap_mv": 1e3 * np.abs(trace["gap_v"][late]).mean(),
        }
