"""DCMotor-Shaft-v0: reverse an unknown load through a springy coupling with backlash, without overloading it."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from battgym.envs.hardware import Sensor, Tolerances
from battgym.envs.limits import Limit
from battgym.envs.noise import normal, uniform
from battgym.envs.scenario import Variable, disturbance
from battgym.envs.supervision import Reading, Supervision
from battgym.envs.task import TERMINATED, Panel, Record, Rules, Signal, Task, Trace, constants
from battgym.models._choices import where
from battgym.models.jit import Real, equation
from battgym.models.tables import Table
from battgym.models.two_mass import (
    RATED_NM_PER_A,
    ROUNDING_RAD,
    Drive,
    Motion,
    heat_w,
    next_current_a,
    shaft_torque_nm,
    turn,
)

STEPS, DT_S, SUBSTEPS, MAX_CURRENT_A, MAX_SHAFT_NM = 600, 0.005, 2, 300.0, 95.0
DURATION_S = STEPS * DT_S
ENCODER_STEP_RAD = 2 * np.pi / 4096
HEAT_UNIT_W = 2000.0  # costs as much as an error of 1 rad/s more, where the error is large
_COST_UNIT_NM, _LOAD_CHANGE_S = 10.0, 0.1
_PREVIEWS_S = (0.05, 0.1, 0.2)
_ORDINALS = ("first", "second", "third", "fourth", "fifth")


@equation
def _schedule(episode: Record, time_s: float) -> tuple[float, float, float]:
    """The reference at this time, the level that follows it, and when that comes."""
    if time_s <= episode.first_at_s:
        return 0.0, episode.first_rad_s, episode.first_at_s
    if time_s <= episode.second_at_s:
        return episode.first_rad_s, episode.second_rad_s, episode.second_at_s
    if time_s <= episode.third_at_s:
        return episode.second_rad_s, episode.third_rad_s, episode.third_at_s
    if time_s <= episode.fourth_at_s:
        return episode.third_rad_s, episode.fourth_rad_s, episode.fourth_at_s
    if time_s <= episode.fifth_at_s:
        return episode.fourth_rad_s, episode.fifth_rad_s, episode.fifth_at_s
    return episode.fifth_rad_s, episode.fifth_rad_s, DURATION_S


@equation
def _load_nm(episode: Record) -> float:
    def share(at_s: float) -> float:
        return min(max((episode.time_s - at_s) * (1 / _LOAD_CHANGE_S), 0.0), 1.0)

    return (
        episode.first_load_nm
        + (episode.second_load_nm - episode.first_load_nm) * share(episode.second_load_at_s)
        + (episode.third_load_nm - episode.second_load_nm) * share(episode.third_load_at_s)
    )


@equation
def drive_of(episode: Record) -> Drive:
    half_gap_rad = episode.backlash_deg * (np.pi / 360)
    return Drive(
        episode.inertia_kg_m2, episode.stiffness_nm_rad, half_gap_rad, RATED_NM_PER_A * episode.flux, ROUNDING_RAD
    )


@equation
def _read_sensors(episode: Record) -> None:
    episode.angle_error_rad = episode.encoder_step_rad * uniform(episode, -0.5, 0.5)
    episode.measured_a = episode.current_a + episode.current_noise_a * normal(episode)


@equation
def start(episode: Record, config: Record, table: Table) -> None:
    drive = drive_of(episode)
    episode.twist_rad, episode.load_nm = episode.gap_position * drive.half_gap_rad, episode.first_load_nm
    episode.shaft_nm = shaft_torque_nm(drive, Motion(0.0, 0.0, episode.twist_rad))
    _read_sensors(episode)


@equation
def move(episode: Record, config: Record, table: Table, command_a: Real) -> None:
    drive, first_a = drive_of(episode), episode.current_a
    episode.current_a = next_current_a(drive, episode.motor_rad_s, first_a, episode.pending_a, DT_S)
    motion = Motion(episode.motor_rad_s, episode.speed_rad_s, episode.twist_rad)
    motion, episode.turned_rad = turn(drive, motion, first_a, episode.current_a, episode.load_nm, DT_S, SUBSTEPS)
    episode.motor_rad_s, episode.speed_rad_s, episode.twist_rad = motion
    episode.shaft_nm, episode.heat_w = shaft_torque_nm(drive, motion), heat_w(first_a, episode.current_a)
    episode.command_a = episode.pending_a = command_a


@equation
def error_loss(error_rad_s: Real) -> Real:
    """For each second. It is half the square of a small error, and grows like a large one itself."""
    return np.sqrt(error_rad_s**2 + 1) - 1


@equation
def _excesses(info: Record) -> tuple[Real, Real]:
    return (info.shaft_nm - MAX_SHAFT_NM) * (1 / _COST_UNIT_NM), (-info.shaft_nm - MAX_SHAFT_NM) * (1 / _COST_UNIT_NM)


@equation
def judge(episode: Record, config: Record) -> tuple[Real, tuple[Real, Real]]:
    """The loss of the step just made, and how far past the limit it ended either way, in units of cost."""
    loss = error_loss(episode.speed_rad_s - episode.reference_rad_s) + episode.heat_w * (1 / HEAT_UNIT_W)
    return loss * DT_S, _excesses(episode)


@equation
def _shaft_room_nm(info: Record, config: Record) -> Real:
    above, below = _excesses(info)
    return -_COST_UNIT_NM * np.fmax(above, below)


LIMITS = (Limit("shaft_nm", _shaft_room_nm, _COST_UNIT_NM, 7.0, "at most 95 N·m either way"),)


@equation
def _rate(now: Real, before: Real) -> Real:
    return (now - before) * (1 / DT_S)


@equation
def step(episode: Record, config: Record, table: Table, action: tuple[float, ...]) -> float:
    episode.load_nm = _load_nm(episode)
    move(episode, config, table, action[0])
    episode.time_s = episode.steps * DT_S
    episode.reference_rad_s = _schedule(episode, episode.time_s)[0]
    loss, excess = judge(episode, config)
    episode.cost = max(excess[0], excess[1], 0.0)
    if episode.steps == STEPS:
        episode.status = TERMINATED
    last_error_rad, last_rad_s = episode.angle_error_rad, episode.measured_rad_s
    _read_sensors(episode)
    episode.measured_rad_s = (episode.turned_rad + (episode.angle_error_rad - last_error_rad)) * (1 / DT_S)
    episode.measured_rad_s2 = _rate(episode.measured_rad_s, last_rad_s)
    return loss


@equation
def observe(episode: Record, config: Record, table: Table, out: np.ndarray) -> None:
    level, upcoming, change_at_s = _schedule(episode, episode.time_s + DT_S)
    _show(episode, level, upcoming, change_at_s, out)


@equation
def _show(episode: Record, level: Real, upcoming: Real, change_at_s: Real, out: Any) -> None:
    out[0] = episode.measured_rad_s
    out[1] = episode.measured_rad_s2
    out[2] = episode.measured_a
    out[3] = episode.command_a
    out[4] = level
    out[5] = level - episode.measured_rad_s
    out[6] = level - episode.measured_rad_s
    out[7] = upcoming - level
    out[8] = change_at_s - episode.time_s
    out[9] = DURATION_S - episode.time_s
    for k in range(len(_PREVIEWS_S)):  # changes lie at least 0.25 s apart, so a preview meets only the next
        ahead = where(episode.time_s + _PREVIEWS_S[k] <= change_at_s, level, upcoming)
        out[10 + k] = ahead - episode.measured_rad_s


def _derive(memory: Any, read: Any, last: Any) -> list[Real]:
    now = SimpleNamespace(measured_rad_s=read.motor_rad_s, measured_a=read.current_a, measured_rad_s2=0, command_a=0)
    if last is not None:
        now.measured_rad_s2, now.command_a = _rate(read.motor_rad_s, memory.motor_rad_s), last[0]
    now.time_s, memory.motor_rad_s = DURATION_S - read.time_left_s, read.motor_rad_s
    level, out = read.reference_rad_s, [0.0] * len(MotorShaft.observations)
    _show(now, level, level + read.next_change_rad_s, now.time_s + read.change_in_s, out)
    return out


def _level(k: int) -> Variable:
    drawn, nominal = ((-40, -10), -25) if k % 2 else ((10, 40), 25)
    return Variable(f"{_ORDINALS[k]}_rad_s", drawn, nominal, (-150, 150), f"the {_ORDINALS[k]} level")


def _change_time(k: int) -> Variable:
    # The nominal times lie off the grid of steps, so that rounding cannot move a change by a step.
    low, high, nominal, least, most = (round(each + 0.55 * k, 3) for each in (0.3, 0.4, 0.352, 0.2, 0.5))
    return Variable(f"{_ORDINALS[k]}_at_s", (low, high), nominal, (least, most), f"time of the {_ORDINALS[k]} change")


class MotorShaft(Task):
    """Reverse an unknown load through a flexible shaft with backlash, quickly and without overloading the shaft.

    Only the motor has sensors. envs/DCMotor-Shaft-v0.md gives the model, the reward, the observation and the keywords.
    """

    env_id = "DCMotor-Shaft-v0"
    baselines = "battgym.baselines.motor_shaft:BASELINES"
    in_minutes = False
    rules = Rules(start, step, observe)
    info = ("speed_rad_s", "reference_rad_s", "motor_rad_s", "current_a", "shaft_nm", "load_nm")
    hidden = (
        *("twist_rad", "command_a", "pending_a", "turned_rad", "heat_w"),
        *("angle_error_rad", "measured_rad_s", "measured_rad_s2", "measured_a"),
    )
    variables = (
        Variable("inertia_kg_m2", (0.1, 0.5), 0.3, (0.05, 2), "hidden: the load's inertia"),
        Variable("stiffness_nm_rad", (150, 600), 300, (50, 1000), "hidden: the coupling's stiffness"),
        Variable("backlash_deg", (2, 10), 6, (0, 20), "hidden: the whole gap in the coupling"),
        Variable("flux", (0.93, 1.07), 1, (0.5, 1.5), "hidden factor on the motor's torque and back EMF"),
        Variable("gap_position", (-1, 1), 0, (-1, 1), "hidden: where in the gap the coupling starts"),
        *(
            Variable(f"{ordinal}_load_nm", (3, 25), 14, (0, 60), f"hidden: the load's {ordinal} friction torque")
            for ordinal in _ORDINALS[:3]
        ),
        Variable("second_load_at_s", (0.5, 1.6), 1.2, (0, 1.6), "hidden: when the second friction torque sets in"),
        Variable("third_load_at_s", (1.7, 2.8), 2.3, (1.7, 3), "hidden: when the third sets in"),
        *map(_level, range(5)),
        *map(_change_time, range(5)),
        disturbance("encoder_step_rad", ENCODER_STEP_RAD, 0.05, "each reading of the angle errs by up to half of this"),
        disturbance("current_noise_a", 1, 20, "standard deviation of the current's readings"),
    )
    named_limits = LIMITS
    tolerances = Tolerances(0.02, 0.0, (Sensor("current_offset_a", 3.0, ("measured_a",), "offset of the ammeter"),))
    supervision = Supervision(
        # The coarse speed is that of an encoder with 1,024 counts.
        (Reading("motor_rad_s", resolution=4 * ENCODER_STEP_RAD / DT_S), Reading("current_a", resolution=3.0)),
        given=("reference_rad_s", "next_change_rad_s", "change_in_s", "time_left_s"),
        derive=_derive,
    )
    actions = (Signal("command_a", -MAX_CURRENT_A, MAX_CURRENT_A, "set-point of the current, for the step after this"),)
    observations = (
        Signal("motor_rad_s", -40, 40, "the motor's measured speed: the angle's change over the last step"),
        Signal("motor_rad_s2", -1000, 1000, "that speed's change over the last step"),
        Signal("current_a", -MAX_CURRENT_A, MAX_CURRENT_A, "measured current"),
        Signal("command_a", -MAX_CURRENT_A, MAX_CURRENT_A, "the previous action"),
        Signal("reference_rad_s", -40, 40, "the reference at the end of the coming step"),
        Signal("error_rad_s", -40, 40, "that reference less the measured speed"),
        Signal("error_close_rad_s", -4, 4, "the same, finely"),
        Signal("next_change_rad_s", -80, 80, "size of the next change, or 0"),
        Signal("change_in_s", 0, 0.6, "time to that change, or to the end"),
        Signal("time_left_s", 0, DURATION_S, "time to the end"),
        *(
            Signal(
                f"error_in_{1e3 * ahead_s:.0f}_ms_rad_s", -40, 40, f"the reference in {ahead_s:g} s, less the speed now"
            )
            for ahead_s in _PREVIEWS_S
        ),
    )

    def __init__(self) -> None:
        self.config = constants(penalty=1)

    def is_first(self, reading: Any) -> bool:
        return reading.time_left_s > DURATION_S - DT_S / 2

    def panels(self, trace: Trace) -> list[Panel]:
        speeds = {"load": trace["speed_rad_s"], "motor": trace["motor_rad_s"], "reference": trace["reference_rad_s"]}
        return [
            Panel("Speed (rad/s)", speeds),
            Panel("Shaft torque (N·m)", {"shaft": trace["shaft_nm"]}, [-MAX_SHAFT_NM, MAX_SHAFT_NM]),
            Panel("Current (A)", {"current": trace["current_a"]}, [-MAX_CURRENT_A, MAX_CURRENT_A]),
        ]

    def figures(self, trace: Trace) -> dict[str, float]:
        current_a = trace["current_a"]
        return {
            "mean_error_rad_s": np.abs(trace["speed_rad_s"] - trace["reference_rad_s"])[1:].mean(),
            "peak_shaft_nm": np.abs(trace["shaft_nm"]).max(),
            "heat_j": heat_w(current_a[:-1], current_a[1:]).sum() * DT_S,
        }
