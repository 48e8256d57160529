"""EVEnergy-Follow-v1 and -v0: save energy behind a real driver, whose next move is unknown."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from battgym.envs.hardware import Sensor, Tolerances
from battgym.envs.limits import Limit
from battgym.envs.noise import normal
from battgym.envs.scenario import Variable, disturbance, spread
from battgym.envs.supervision import Reading, Supervision
from battgym.envs.task import TRUNCATED, Panel, Record, Rules, Signal, Task, Trace, constants
from battgym.errors import InputError, integer_in
from battgym.fingerprint import digest
from battgym.models import vehicle
from battgym.models._choices import larger, smaller, where
from battgym.models.jit import Real, equation
from battgym.models.tables import Table
from battgym.tasks.ev_cycle import DT_S, driving_loss, step_energy_wh
from battgym.tasks.trips.lead import DURATION_S, FIELDS, extend_lead, runs_table, start_lead, trip_table
from battgym.tasks.trips.long_trips import load_trip
from battgym.tasks.trips.road import GRADE, grade_at

MIN_MPS2, MAX_MPS2 = -6.0, 4.0
TRACTION_EFFICIENCY, MAX_REGENERATING_N = 0.9, 3e3
START_GAP_M, START_GAP_S = 8.0, 2.0  # the second counts only on a trip that begins at speed
GAP_NOISE_M, SPEED_NOISE_MPS = 0.3, 0.1
PAST_S, MAX_PREVIEW_S = 4, 60
MOVING_MPS = 0.5  # five times the noise
_RECENT_S, _USUAL_S = 8.0, 40.0
_STOPPING_MPS2 = -4.0  # as hard as any lead brakes, since a blind car cannot know
_BEFORE_PAST = 11
_BEFORE_PREVIEW = _BEFORE_PAST + PAST_S


@equation
def least_gap_m(speed_mps: Real) -> Real:
    return 2.0 + 1.0 * speed_mps


@equation
def most_gap_m(lead_speed_mps: Real) -> Real:
    return 20.0 + 3.0 * lead_speed_mps


@equation
def drive_current_a(traction_n: Real, regenerating_n: Real, mean_mps: Real) -> Real:
    power_w = vehicle.drive_power_w(traction_n * (1 / TRACTION_EFFICIENCY), regenerating_n, mean_mps)
    return vehicle.pack_current_a(power_w, vehicle.PACK_OHM)


@equation
def grade_under(config: Record, table: Table, position_m: Real) -> Real:
    """A trip's hills are where the lead meets them, and the car starts behind it."""
    return grade_at(config, table, position_m - config.start_gap_m)


@equation
def move(episode: Record, next_mps: Real, next_lead_mps: Real) -> None:
    episode.position_m = episode.position_m + 0.5 * (episode.speed_mps + next_mps) * DT_S
    episode.gap_m = episode.gap_m + 0.5 * (episode.lead_speed_mps + next_lead_mps - episode.speed_mps - next_mps) * DT_S
    episode.speed_mps, episode.lead_speed_mps = next_mps, next_lead_mps


@equation
def judge(episode: Record) -> tuple[Real, tuple[Real, Real]]:
    """The loss of the step just made, and by how many metres it ended too near and too far."""
    too_near_m = least_gap_m(episode.speed_mps) - episode.gap_m
    return driving_loss(episode.current_a, episode.force_n), (
        too_near_m,
        episode.gap_m - most_gap_m(episode.lead_speed_mps),
    )


# Noise hides up to a metre of the gap, and the upper limit moves three times as fast as the lead's speed.
LIMITS = (
    Limit("least_gap_m", lambda info, _: -judge(info)[1][0], 1.0, 1.0, "at least 2 m + 1 s × the car's speed"),
    Limit("most_gap_m", lambda info, _: -judge(info)[1][1], 1.0, 5.0, "at most 20 m + 3 s × the lead's speed"),
)


@equation
def _measure(episode: Record) -> None:
    episode.seen_gap_m = episode.gap_m + episode.gap_noise_m * normal(episode)
    episode.seen_mps = episode.lead_speed_mps + episode.speed_noise_mps * normal(episode)


@equation
def start(episode: Record, config: Record, table: Table) -> None:
    start_lead(episode, config, table)
    episode.speed_mps = episode.lead_speed_mps = episode.lead[0]
    episode.gap_m = episode.lead_position_m = START_GAP_M + START_GAP_S * episode.speed_mps
    episode.mass_kg = vehicle.MASS_KG * episode.mass_scale
    _measure(episode)
    episode.recent_mps = episode.usual_mps = episode.seen_mps


@equation
def _remember(episode: Record, before_mps: float) -> None:
    """What follows from the lead's measured speeds."""
    past, seen_mps = episode.past, episode.seen_mps
    for k in range(PAST_S - 1, 0, -1):
        past[k] = past[k - 1]
    past[0] = (seen_mps - before_mps) / DT_S
    episode.recent_mps = episode.recent_mps + (seen_mps - episode.recent_mps) * (DT_S / _RECENT_S)
    episode.usual_mps = episode.usual_mps + (seen_mps - episode.usual_mps) * (DT_S / _USUAL_S)
    moving_s = episode.moving_s
    episode.moving_s = where(seen_mps > MOVING_MPS, larger(moving_s, 0.0) + DT_S, smaller(moving_s, 0.0) - DT_S)


@equation
def step(episode: Record, config: Record, table: Table, action: tuple[float, ...]) -> float:
    speed_mps, next_mps = episode.speed_mps, max(episode.speed_mps + action[0] * DT_S, 0.0)
    grade = grade_under(config, table, episode.position_m)
    force_n = vehicle.force_to_reach(speed_mps, next_mps, episode.mass_kg, grade, DT_S)
    most_w = TRACTION_EFFICIENCY * vehicle.max_power_w(vehicle.PACK_OHM)
    if force_n * 0.5 * (speed_mps + next_mps) > most_w:
        force_n = most_w / (0.5 * (speed_mps + next_mps))
        next_mps = max(vehicle.free_speed(speed_mps, force_n, episode.mass_kg, grade, DT_S), 0.0)
    mean_mps = 0.5 * (speed_mps + next_mps)
    episode.force_n = force_n if mean_mps > 0 else 0.0  # the parking brake holds a standing car
    episode.current_a = drive_current_a(max(force_n, 0.0), min(max(-force_n, 0.0), MAX_REGENERATING_N), mean_mps)
    episode.energy_wh += step_energy_wh(episode)
    episode.acceleration_mps2 = (next_mps - speed_mps) / DT_S
    extend_lead(episode, config, table)
    move(episode, next_mps, episode.lead[0])
    episode.lead_position_m = episode.position_m + episode.gap_m
    before_mps = episode.seen_mps
    _measure(episode)
    _remember(episode, before_mps)
    episode.time_s += DT_S
    if episode.time_s == config.duration_s:
        episode.status = TRUNCATED  # no observation tells of the end
    loss, (too_near_m, too_far_m) = judge(episode)
    episode.cost = max(too_near_m, 0.0) + max(too_far_m, 0.0)
    return loss


@equation
def observe(episode: Record, config: Record, table: Table, out: np.ndarray) -> None:
    gap_m, lead_mps, lead = episode.seen_gap_m, episode.seen_mps, episode.lead
    above_m, below_m = gap_m - least_gap_m(episode.speed_mps), most_gap_m(lead_mps) - gap_m
    out[0] = episode.speed_mps
    out[1] = episode.acceleration_mps2
    out[2] = gap_m
    out[3] = lead_mps
    out[4] = lead_mps - episode.speed_mps
    out[5] = above_m
    out[6] = below_m
    out[7] = above_m / larger(above_m + below_m, 1.0)
    out[8] = lead_mps - episode.recent_mps
    out[9] = lead_mps - episode.usual_mps
    out[10] = episode.moving_s
    for k in range(PAST_S):
        out[_BEFORE_PAST + k] = episode.past[k]
    for k in range(len(lead) - 1):
        out[_BEFORE_PREVIEW + k] = lead[k + 1] - lead_mps


class CarFollowing(Task):
    """Follow a recorded human driver on the least energy, as in -v1 but with nearly the same drivers in training and
    test.

    `table` holds what the lead may drive, or with `cycle` what it will: an agent that reads it there cheats.
    """

    env_id = "EVEnergy-Follow-v0"
    baselines = "battgym.baselines.ev_follow:BASELINES"
    in_minutes = False
    yardstick = "idm"
    rules = Rules(start, step, observe)
    info = (
        *("speed_mps", "lead_speed_mps", "gap_m", "position_m", "lead_position_m"),
        *("force_n", "current_a", "energy_wh"),
    )
    named_limits = LIMITS
    # The observed acceleration is measured, as the speed is, and so is not the commanded one.
    tolerances = Tolerances(
        0.05, 0.5, [Sensor("gap_offset_m", 0.5, ("seen_gap_m",), "offset of the radar")], commanded=()
    )

    def __init__(self, cycle: Any = None, preview_s: int = 0, drivers: str = "all") -> None:
        self.preview_s = 0 if preview_s is None else integer_in("preview_s", preview_s, 0, MAX_PREVIEW_S)
        self.cycle = None if cycle is None else load_trip(cycle)
        if self.cycle and drivers != "all":
            raise InputError("the lead drives either a cycle or the runs of some drivers: give cycle= or drivers=")
        self.table = trip_table(self.cycle) if self.cycle else runs_table(drivers)
        self.config = constants(
            penalty=50,
            duration_s=len(self.table) - 1 if self.cycle else DURATION_S,
            on_trip=bool(self.cycle),
            hilly=bool(self.cycle and self.table[:, GRADE].any()),
            start_gap_m=START_GAP_M + START_GAP_S * self.table[0, -1],
            preview_s=self.preview_s,
        )
        self.hidden = (
            *("mass_kg", "acceleration_mps2", "seen_gap_m", "seen_mps", "recent_mps", "usual_mps", "moving_s"),
            *(f"past:{PAST_S}", f"lead:{self.preview_s + 1}", *FIELDS),
        )
        scales = (1.0, 1.0) if self.cycle else (0.9, 1.1)
        self.variables = [
            Variable("drive", (0, 1), 0.5, (0, 1), "each value stands for one sequence of runs and pauses"),
            Variable("speed_scale", scales, 1.0, (0.5, 1.5), "factor on the lead's speed; with `cycle`, 1 by default"),
            spread("mass_scale", "hidden factor on the mass"),
            disturbance("gap_noise_m", GAP_NOISE_M, 3.0, "standard deviation of the measured gap"),
            disturbance("speed_noise_mps", SPEED_NOISE_MPS, 1.0, "that of the lead's measured speed"),
        ]
        self.actions = [Signal("acceleration_mps2", MIN_MPS2, MAX_MPS2, "the wanted acceleration")]
        self.observations = [
            Signal("speed_mps", 0, 30, "the car's speed"),
            Signal("acceleration_mps2", -1.5, 1.5, "its acceleration in the last step"),
            Signal("gap_m", 0, 100, "the measured gap"),
            Signal("lead_speed_mps", 0, 30, "the lead's measured speed"),
            Signal("opening_mps", -3, 3, "the same less the car's"),
            Signal("above_least_m", 0, 12, "the gap less its lower limit, finely"),
            Signal("below_most_m", 0, 24, "its upper limit less the gap, finely"),
            Signal("window_share", 0, 1, "where the gap lies between the two"),
            Signal("lead_above_recent_mps", -5, 5, f"the lead's speed less its fading mean over {_RECENT_S:g} s"),
            Signal("lead_above_usual_mps", -10, 10, f"the same over {_USUAL_S:g} s"),
            Signal("lead_moving_s", -40, 40, "how long it has moved or, where negative, stood; finely"),
            *(
                Signal(f"lead_{k}_s_ago_mps2", -1.5, 1.5, f"its measured acceleration in the step from {k} s ago")
                for k in range(1, PAST_S + 1)
            ),
            *(
                Signal(f"lead_in_{k}_s_mps", -span, span, f"its true speed in {k} s, less its measured speed now")
                for k, span in enumerate(1.5 * np.fmin(np.arange(1, self.preview_s + 1), 20) ** 0.8, start=1)
            ),
        ]

    @property
    def score_caveat(self) -> str:  # type: ignore[override]
        cause = "training episodes of EVEnergy-Follow-v0 hold nearly all runs of its test episodes"
        return "" if self.cycle else f"{cause}, so a score can come from memorising them: use EVEnergy-Follow-v1"

    @property
    def supervision(self) -> Supervision:  # type: ignore[override]
        steps = {"speed_mps": 0.05, "gap_m": 0.5, "lead_speed_mps": 0.25}
        readings = [Reading(name, resolution=step) for name, step in steps.items()]
        preview = [each.name for each in self.observations[_BEFORE_PREVIEW:]]
        return Supervision(readings, [_STOPPING_MPS2], ["most_gap_m"], given=preview, derive=self._derive)

    def _derive(self, memory: Any, read: Any, last: Any) -> list[Real]:
        before = SimpleNamespace(**vars(memory))
        memory.speed_mps, memory.seen_mps = read.speed_mps, read.lead_speed_mps
        if last is None:
            memory.recent_mps, memory.usual_mps, memory.moving_s = read.lead_speed_mps, read.lead_speed_mps, 0
            memory.past, acceleration_mps2 = [0] * PAST_S, 0.0
        else:
            memory.past, acceleration_mps2 = list(memory.past), (read.speed_mps - before.speed_mps) / DT_S
            _remember(memory, before.seen_mps)
        now = SimpleNamespace(**vars(memory), seen_gap_m=read.gap_m, acceleration_mps2=acceleration_mps2, lead=[0])
        out: Any = [0.0] * _BEFORE_PREVIEW
        observe(now, self.config, self.table, out)
        return out + [getattr(read, each.name) for each in self.observations[_BEFORE_PREVIEW:]]

    def past_mps(self, reading: Any) -> list[float]:
        """The lead's measured speed in each second from 4 s ago until now, from a decoded observation."""
        changes_mps2 = reading[_BEFORE_PAST:_BEFORE_PREVIEW]
        return [reading.lead_speed_mps - DT_S * sum(changes_mps2[:k]) for k in range(PAST_S, -1, -1)]

    def preview_mps(self, reading: Any) -> list[float]:
        """Its speed in each of the next `preview_s` seconds."""
        return [larger(reading.lead_speed_mps + change_mps, 0.0) for change_mps in reading[_BEFORE_PREVIEW:]]

    def is_first(self, reading: Any) -> bool:
        return abs(reading.lead_moving_s) < DT_S / 2

    def panels(self, trace: Trace) -> list[Panel]:
        window_m = least_gap_m(trace["speed_mps"]), most_gap_m(trace["lead_speed_mps"])
        return [
            Panel("Speed (m/s)", {"car": trace["speed_mps"], "lead": trace["lead_speed_mps"]}),
            Panel("Gap (m)", {"gap": trace["gap_m"]}, band=window_m),
            Panel("Force (kN)", {"force": trace["force_n"] / 1e3}, held=True),
            Panel("Energy (Wh)", {"energy": trace["energy_wh"]}),
        ]

    def figures(self, trace: Trace) -> dict[str, float]:
        # Per kilometre of the lead: the car itself may not have moved.
        return {
            "energy_wh_per_km": 1e3 * trace["energy_wh"][-1] / np.ptp(trace["lead_position_m"]),
            "least_time_gap_s": np.min(trace["gap_m"] / np.fmax(trace["speed_mps"], 1.0)),
        }


class HeldOutFollowing(CarFollowing):
    """Follow a recorded human driver in an electric car on the least energy, neither too close nor too far behind.

    Agents train behind the drivers of nine households, and are scored behind those of nine others. envs/EVEnergy-
    Follow-v1.md gives the model, the reward, the observation and the keywords.
    """

    env_id = "EVEnergy-Follow-v1"
    baselines = CarFollowing.baselines

    def __init__(self, cycle: Any = None, preview_s: int = 0, drivers: str = "training") -> None:
        super().__init__(cycle, preview_s, "all" if cycle is not None and drivers == "training" else drivers)
        self.drivers, self.shows_test_data = drivers, drivers != "training"

    @classmethod
    def scoring_keywords(cls, keywords: Mapping[str, Any]) -> dict[str, Any]:
        return {"drivers": "held-out", **keywords} if keywords.get("cycle") is None else dict(keywords)

    @property
    def score_caveat(self) -> str:  # type: ignore[override]
        is_fair = self.cycle or self.drivers == "held-out"
        return "" if is_fair else "these drivers are those of training, so a score can come from memorising them"

    @property
    def plant_digest(self) -> str:
        """Whoever drives: an agent is meant to be made for some drivers, and to play behind others."""
        return super().plant_digest if self.cycle else digest(f"{self.env_id} {self.preview_s}".encode())
