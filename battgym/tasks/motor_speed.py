"""DCMotor-Speed-v0: make a field-controlled DC motor follow a speed reference (Tudoroiu et al. 2023, section 4)."""

from typing import Any

import numpy as np

from battgym.envs.hardware import Sensor, Tolerances
from battgym.envs.limits import Limit
from battgym.envs.noise import normal, uniform
from battgym.envs.scenario import Variable, choice, disturbance
from battgym.envs.supervision import Reading, Supervision
from battgym.envs.task import TERMINATED, Panel, Record, Rules, Signal, Task, Trace, constants
from battgym.models.jit import Real, equation
from battgym.models.motor import NOMINAL, Motor, motor_step
from battgym.models.tables import Table

STEPS, DT_S, MAX_INPUT, MAX_ARMATURE_A = 500, 0.02, 48.0, 3.0
DURATION_S = STEPS * DT_S
_PREVIEWS_S = (0.2, 0.5, 1.0)
_HOLD_STEPS = 25  # the speed has settled once it stays within 5% for this long


@equation
def _reference_rad_s(episode: Record, time_s: float) -> float:
    def share(since_s: float) -> float:
        return min(max(since_s * episode.ramp_per_s, 0.0), 1.0)

    return (
        episode.start_rad_s
        + (episode.first_rad_s - episode.start_rad_s) * share(time_s)
        + (episode.second_rad_s - episode.first_rad_s) * share(time_s - episode.second_at_s)
        + (episode.third_rad_s - episode.second_rad_s) * share(time_s - episode.third_at_s)
    )


@equation
def _vary(episode: Record, nominal: float) -> float:
    return nominal * (1 + episode.parameter_spread * uniform(episode, -1.0, 1.0))


@equation
def start(episode: Record, config: Record, table: Table) -> None:
    episode.a, episode.b, episode.c = _vary(episode, NOMINAL.a), _vary(episode, NOMINAL.b), _vary(episode, NOMINAL.c)
    episode.q, episode.theta = _vary(episode, NOMINAL.q), _vary(episode, NOMINAL.theta)
    episode.armature_current_a = episode.q / episode.b
    episode.start_rad_s = episode.reference_rad_s = episode.speed_rad_s
    episode.ramp_per_s = 1 / episode.ramp_s if episode.reference >= 1 else 1e9
    if episode.changes < 1:
        episode.second_rad_s, episode.second_at_s = episode.first_rad_s, DURATION_S
    if episode.changes < 2:
        episode.third_rad_s, episode.third_at_s = episode.second_rad_s, DURATION_S
    _look_ahead(episode)


@equation
def _look_ahead(episode: Record) -> None:
    episode.next_reference_rad_s = _reference_rad_s(episode, min(episode.time_s + DT_S, DURATION_S))
    episode.measured_rad_s = episode.speed_rad_s + episode.speed_noise_rad_s * normal(episode)
    episode.measured_field_a = episode.field_current_a + episode.current_noise_a * normal(episode)
    episode.measured_armature_a = episode.armature_current_a + episode.current_noise_a * normal(episode)


@equation
def move(episode: Record, config: Record, table: Table, u: Real) -> None:
    motor = Motor(episode.a, episode.b, episode.c, episode.q, episode.theta)
    episode.field_current_a, episode.armature_current_a, episode.speed_rad_s = motor_step(
        motor, episode.field_current_a, episode.armature_current_a, episode.speed_rad_s, u, episode.load_rad_s2, DT_S
    )
    episode.input_a_per_s = u


@equation
def judge(episode: Record, config: Record) -> tuple[Real, tuple[Real, Real]]:
    """The loss of the step just made, and how far past each limit it ended."""
    error = 0.1 * (episode.speed_rad_s - episode.reference_rad_s)
    loss = (error**2 + (episode.input_a_per_s * (1 / MAX_INPUT)) ** 2) * DT_S
    return loss, (episode.armature_current_a - MAX_ARMATURE_A, -episode.armature_current_a - MAX_ARMATURE_A)


@equation
def _armature_room_a(info: Record, config: Record) -> Real:
    above, below = judge(info, config)[1]
    return -np.fmax(above, below)


# Under a narrower margin, learners overshoot the limit by up to 0.15 A in rare hard stops.
LIMITS = (Limit("armature_current_a", _armature_room_a, 1.0, 0.2, "at most 3 A either way"),)
_SENSORS = (
    Sensor("speed_offset_rad_s", 0.5, ("measured_rad_s",), "offset of the speed sensor"),
    Sensor("current_offset_a", 0.03, ("measured_armature_a",), "offset of the armature's current sensor"),
)


@equation
def finish_step(episode: Record, config: Record) -> float:
    episode.time_s = episode.steps * DT_S
    episode.reference_rad_s = episode.next_reference_rad_s
    loss, excess = judge(episode, config)
    episode.cost = max(excess[0], excess[1], 0.0)
    if episode.steps == STEPS:
        episode.status = TERMINATED
    _look_ahead(episode)
    return loss


@equation
def update_load(episode: Record) -> None:
    if episode.time_s >= episode.second_load_at_s:
        episode.load_rad_s2 = episode.second_load_rad_s2
    elif episode.time_s >= episode.first_load_at_s:
        episode.load_rad_s2 = episode.first_load_rad_s2


@equation
def step(episode: Record, config: Record, table: Table, action: tuple[float, ...]) -> float:
    update_load(episode)
    move(episode, config, table, action[0])
    return finish_step(episode, config)


@equation
def observe(episode: Record, config: Record, table: Table, out: np.ndarray) -> None:
    end_s = episode.time_s + DT_S
    if end_s <= episode.second_at_s:
        level, upcoming, change_at_s = episode.first_rad_s, episode.second_rad_s, episode.second_at_s
    elif end_s <= episode.third_at_s:
        level, upcoming, change_at_s = episode.second_rad_s, episode.third_rad_s, episode.third_at_s
    else:
        level, upcoming, change_at_s = episode.third_rad_s, episode.third_rad_s, DURATION_S
    out[0] = episode.measured_field_a
    out[1] = episode.measured_armature_a
    out[2] = episode.measured_rad_s
    out[3] = episode.next_reference_rad_s
    out[4] = episode.next_reference_rad_s - episode.measured_rad_s
    out[5] = episode.next_reference_rad_s - episode.measured_rad_s
    out[6] = level - episode.next_reference_rad_s
    out[7] = (episode.next_reference_rad_s - episode.reference_rad_s) * (1 / DT_S) if episode.reference >= 1 else 0.0
    out[8] = upcoming - level
    out[9] = change_at_s - episode.time_s
    out[10] = episode.ramp_s if episode.reference >= 1 else 0.0
    out[11] = DURATION_S - episode.time_s
    for k, ahead_s in enumerate(_PREVIEWS_S):
        out[12 + k] = _reference_rad_s(episode, episode.time_s + ahead_s) - episode.measured_rad_s


class MotorSpeed(Task):
    """Make a nonlinear DC motor follow steps in its speed reference, under a changing load.

    envs/DCMotor-Speed-v0.md gives the model, the reward, the observation and the keywords.
    """

    env_id = "DCMotor-Speed-v0"
    baselines = "battgym.baselines.motor_speed:BASELINES"
    in_minutes = False
    rules = Rules(start, step, observe)
    info = ("speed_rad_s", "reference_rad_s", "field_current_a", "armature_current_a", "input_a_per_s", "load_rad_s2")
    hidden = (
        *Motor._fields,
        *("start_rad_s", "ramp_per_s", "next_reference_rad_s"),
        *("measured_rad_s", "measured_field_a", "measured_armature_a"),
    )
    variables = (
        Variable("speed_rad_s", (5, 15), 10, (0, 200), "speed at the start, with no field"),
        choice("reference", ("step", "ramp"), "how the reference changes"),
        choice("changes", (1, 2, 3), "how often it changes; the first time is at the start"),
        Variable("ramp_s", (1, 2.5), 2, (0.1, 3), "length of a ramp"),
        Variable("first_rad_s", (20, 150), 100, (0, 200), "the first level"),
        Variable("second_rad_s", (20, 150), 50, (0, 200), "the second level"),
        Variable("third_rad_s", (20, 150), 120, (0, 200), "the third level"),
        Variable("second_at_s", (3, 4.5), 4, (3, 5), "time of the second change"),
        Variable("third_at_s", (7, 8), 7, (6, 9), "time of the third change"),
        Variable("first_load_rad_s2", (0, 10), 0, (0, 50), "hidden load torque over inertia"),
        Variable("second_load_rad_s2", (0, 10), 0, (0, 50), "the load that replaces it"),
        Variable("first_load_at_s", (1, 5), 3, (0, 10), "time of the first load step"),
        Variable("second_load_at_s", (5, 9), 7, (0, 10), "time of the second load step"),
        disturbance("parameter_spread", 0.1, 0.3, "hidden spread of each of the five constants"),
        disturbance("speed_noise_rad_s", 0.2, 5, "standard deviation of the speed sensor"),
        disturbance("current_noise_a", 0.002, 0.1, "standard deviation of both current sensors"),
    )
    named_limits = LIMITS
    tolerances = Tolerances(0.02, 0.25, _SENSORS)
    supervision = Supervision(
        (Reading("field_current_a", 0.005), Reading("armature_current_a", 0.02), Reading("speed_rad_s", 1.0))
    )
    actions = (Signal("input_a_per_s", -MAX_INPUT, MAX_INPUT, "u, field voltage over field inductance"),)
    observations = (
        Signal("field_current_a", -0.4, 0.4, "measured field current"),
        Signal("armature_current_a", 0, 3, "measured armature current"),
        Signal("speed_rad_s", 0, 160, "measured speed"),
        Signal("reference_rad_s", 0, 160, "the reference at the end of the coming step"),
        Signal("error_rad_s", -40, 40, "that reference less the measured speed"),
        Signal("error_close_rad_s", -3, 3, "the same, finely"),
        Signal("ramp_left_rad_s", -80, 80, "what a ramp under way has still to add"),
        Signal("ramp_rad_s2", -50, 50, "that ramp's slope, or 0"),
        Signal("next_change_rad_s", -80, 80, "size of the next change, or 0"),
        Signal("change_in_s", 0, 4, "time to that change, or to the end"),
        Signal("change_takes_s", 0, 2, "how long it will take: 0 for a step"),
        Signal("time_left_s", 0, DURATION_S, "time to the end"),
        *(
            Signal(
                f"error_in_{1e3 * ahead_s:.0f}_ms_rad_s", -40, 40, f"the reference in {ahead_s:g} s, less the speed now"
            )
            for ahead_s in _PREVIEWS_S
        ),
    )

    def __init__(self) -> None:
        self.config = constants(penalty=20)

    def is_first(self, reading: Any) -> bool:
        return reading.time_left_s > DURATION_S - DT_S / 2

    def panels(self, trace: Trace) -> list[Panel]:
        return [
            Panel("Speed (rad/s)", {"speed": trace["speed_rad_s"], "reference": trace["reference_rad_s"]}),
            Panel("Armature (A)", {"current": trace["armature_current_a"]}, [MAX_ARMATURE_A]),
            Panel("Field (A)", {"current": trace["field_current_a"]}),
            Panel("Input u (A/s)", {"input": trace["input_a_per_s"]}, [-MAX_INPUT, MAX_INPUT], held=True),
        ]

    def figures(self, trace: Trace) -> dict[str, float]:
        """Of the response to the first level, for as long as the reference stays there."""
        reference = trace["reference_rad_s"]
        still = np.diff(reference) == 0
        arrived = int(np.argmax(still))
        end = arrived + 1 + int(np.argmin(np.append(still[arrived:], False)))
        level = max(reference[arrived], 1.0)
        error = (trace["speed_rad_s"][:end] - reference[arrived]) / level
        # The first entry, not the last: a good controller leaves early for the next level, and loads come unseen.
        inside = np.abs(error) <= 0.05
        held = np.flatnonzero(np.convolve(inside, np.ones(_HOLD_STEPS), "valid") == _HOLD_STEPS)
        settled = held[0] if held.size else end - 1
        beyond = np.sign(-error[0]) * error[: settled + _HOLD_STEPS]
        return {"settling_s": trace["time_s"][settled], "overshoot_percent": 100 * max(beyond.max(), 0.0)}
