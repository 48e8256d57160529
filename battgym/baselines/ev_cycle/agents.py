"""The classical agents of the thesis's EV tasks: a driver, and the thesis's predictive controllers (section 4.3)."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from battgym.agents.agent import Agent, Keyed
from battgym.baselines.ev_cycle.outlook import heat_reserve_k, price_wh_per_m, reach_m
from battgym.baselines.ev_cycle.problem import PARAMETERS, by_limit, drive, following, plan_trip, unknowns
from battgym.control.trajectory import TrajectoryProblem
from battgym.errors import NotConvergedError
from battgym.models import vehicle
from battgym.tasks.ev_cycle import BAND_MPS, DT_S, MAX_COOLING_W, MAX_TEMPERATURE_C, CycleEnergy
from battgym.tasks.trips.road import PLANNED_SPEED, PREVIEW_S, grade_at, positions_m

Drive = Callable[[Any, CycleEnergy, Any], tuple[Any, Sequence[Any]]]
_HORIZON = np.arange(1, PREVIEW_S + 1)
_CATCH_UP_WEIGHT = 40  # Wh per (m/s)² of the extra speed that it would take to be back on the aim by the end
_GUIDANCE = (
    *("grade", "margin", "is_end", "aim_mps", "aim_m", "speed_weight", "position_weight", "wh_per_m"),
    *("most_ahead_m", "most_behind_m", "reserve_k"),
)
_PACK = ("soc", "temperature_c", "ambient_c")
_SMOOTH_BELOW_MPS = 50  # from 60 m/s on, full force meets the cap on the pack's power, where the current has no slope


class _Driver(Agent):
    """Keeps count of where the car is, and learns its mass from how it answers the force.

    It may be asked about a car that somebody else drives, or about moments out of order. So it takes the time from
    the observation, and learns only from steps that its own force can explain.
    """

    def __init__(self, task: CycleEnergy) -> None:
        self.task = task
        self.allowed = {each.name: each.allowed for each in task.variables}
        self.planned_m = positions_m(task.table[:, PLANNED_SPEED])
        self.reset()

    def reset(self) -> None:
        self.step, self.failed_solves, self.road_m = 0, 0, 0.0
        self.last: tuple[Any, float, float] | None = None  # the second before this one, if the agent saw it
        self.weight = 1e-3
        self.evidence = self.weight * vehicle.MASS_KG

    @property
    def mass_kg(self) -> float:
        return self.evidence / self.weight

    def act(self, observation: np.ndarray) -> np.ndarray:
        seen = self.see(observation)
        duration_s = len(self.planned_m) - 1
        second = min(max(duration_s - round(seen.time_left_s), 0), duration_s - 1)
        if self.last and second == self.step:
            self._learn(seen, *self.last)
        else:
            self.step, self.last, self.road_m = second, None, self.planned_m[second]
        grade = grade_at(self.task.config, self.task.table, self.road_m + seen.ahead_m)
        force_n, cooling_w = self.decide(seen, self.task.preview_mps(seen), grade)
        self.last = seen, np.clip(force_n, self.task.actions[0].low, self.task.actions[0].high), grade
        self.step += 1
        return self.task.encode(*(force_n, cooling_w)[: len(self.task.actions)])

    def decide(self, seen: Any, preview_mps: np.ndarray, grade: float) -> tuple[float, float]:
        raise NotImplementedError

    def _learn(self, seen: Any, before: Any, force_n: float, grade: float) -> None:
        self.road_m += 0.5 * (before.road_speed_mps + seen.road_speed_mps) * DT_S
        if seen.speed_mps > 0.01:  # the force needed is linear in the mass, unless the car has stopped
            drag_n, with_kg_n = vehicle.force_to_reach(before.speed_mps, seen.speed_mps, np.array([0, 1]), grade, DT_S)
            weight, evidence = (with_kg_n - drag_n) ** 2, (with_kg_n - drag_n) * (force_n - drag_n)
            lightest, heaviest = self.allowed["mass_scale"]
            if 0.99 * lightest * weight <= evidence / vehicle.MASS_KG <= 1.01 * heaviest * weight:
                self.evidence, self.weight = self.evidence + evidence, self.weight + weight

    def thermostat_w(self, seen: Any, below_limit_k: float) -> float:
        return MAX_COOLING_W * (self.task.thermal and seen.over_limit_k > -below_limit_k)


class PidDriver(_Driver):
    """Follows the road's speed: feed-forward, feedback on the speed error and on its integral, and a thermostat."""

    def __init__(self, task: CycleEnergy, kp: float, ki: float, below_limit_k: float = 0.0) -> None:
        super().__init__(task)
        self.kp, self.ki, self.below_limit_k = kp, ki, below_limit_k

    def decide(self, seen: Any, preview_mps: np.ndarray, grade: float) -> tuple[float, float]:
        change_mps = preview_mps[0] - seen.road_speed_mps - self.kp * seen.too_fast_mps - self.ki * seen.ahead_m
        next_mps = seen.speed_mps + change_mps
        standing = next_mps < 1e-3 and seen.speed_mps < 1e-3 and grade > -vehicle.ROLLING
        force_n = (
            0.0 if standing else vehicle.force_to_reach(seen.speed_mps, max(next_mps, 0), self.mass_kg, grade, DT_S)
        )
        return force_n, self.thermostat_w(seen, self.below_limit_k)


@lru_cache(maxsize=8)
def _receding_problem(keyed: Keyed, model: Drive) -> TrajectoryProblem:
    task = keyed.task

    def stage(now: Any) -> tuple[Any, Sequence[Any]]:
        loss, excesses = model(now, task, now.grade)
        # What the horizon's end is worth to the rest of the trip: its motion, its lead, and nearness to the aim.
        off_mps, off_m = now.speed_mps - now.aim_mps, now.position_m - now.aim_m
        worth = vehicle.kinetic_value_wh(now.speed_mps, now.mass_kg) + now.wh_per_m * off_m
        straying = now.speed_weight * off_mps**2 + now.position_weight * off_m**2
        # The end must also leave a way to keep the limits beyond it. Half of the next step's lead is already made.
        band, arrival, pack = by_limit(excesses, now.margin)
        ahead_m = now.position_m - now.road_position_m + 0.5 * (now.speed_mps - now.road_speed_mps) * DT_S
        stranded = 0.1 * (ahead_m - now.most_ahead_m), 0.1 * (-ahead_m - now.most_behind_m)
        arrival = tuple(ends + now.is_end * (far - ends) for ends, far in zip(arrival, stranded, strict=True))
        if task.thermal:
            pack += (10 * (now.temperature_c + now.reserve_k - MAX_TEMPERATURE_C) + now.margin,)
        return loss + now.is_end * (straying - worth), [band, arrival, pack]

    options: dict[str, Any] = {"realtime": True, "tol": 1e-3, "mu_init": 1e-3, "max_iter": 100}
    (states, inputs), parameters = unknowns(task), (*PARAMETERS, *_GUIDANCE)
    return TrajectoryProblem(stage, states, inputs, parameters, PREVIEW_S, task.config.penalty, **options)


class Mpc(_Driver):
    """The lower level alone: the least loss over the 20 s in view, ending near the road's own speed and position.

    `margin` is kept from every limit, in units of `cost`. `wh_per_m` is the price of falling behind, and by default
    follows from the planned cycle. So does the room that the horizon's end leaves, to arrive and to stay cool.
    """

    model: Drive = staticmethod(drive)

    def __init__(
        self,
        task: CycleEnergy,
        speed_weight: float,
        position_weight: float,
        wh_per_m: float | None = None,
        margin: float = 0.02,
    ) -> None:
        super().__init__(task)
        self.speed_weight, self.position_weight, self.wh_per_m = speed_weight, position_weight, wh_per_m
        self.margin, self.keyed, self.reach_m = margin, Keyed(task), reach_m(task)

    def reset(self) -> None:
        super().reset()
        self.previous: dict[str, np.ndarray] | None = None
        self.aims: np.ndarray | None = None

    def plan(self, pack: dict[str, float]) -> tuple[np.ndarray, float]:
        """How much faster than the road and how far ahead of it to be after each step, and the worth of a metre."""
        return np.zeros((len(self.planned_m) - 1, 2)), price_wh_per_m(self.task)

    def decide(self, seen: Any, preview_mps: np.ndarray, grade: float) -> tuple[float, float]:
        task, pack = self.task, {name: getattr(seen, name, 0.0) for name in _PACK}
        road_mps = np.append(max(seen.road_speed_mps, 0.0), preview_mps)
        start = {**pack, "speed_mps": max(seen.speed_mps, 0.0), "position_m": seen.ahead_m}
        guess = self._shifted(road_mps, start)
        given = {
            **self._beyond(seen, pack, road_mps),
            "road_speed_mps": preview_mps,
            "mass_kg": self.mass_kg,
            "ambient_c": start["ambient_c"],
            "grade": grade_at(task.config, task.table, self.road_m + np.append(seen.ahead_m, guess["position_m"][:-1])),
            # Until the car has moved, its mass is a guess.
            "margin": self.margin if self.weight > 0.01 else min(5 * self.margin, 0.15),
        }
        smooth = max(seen.speed_mps, road_mps.max()) < _SMOOTH_BELOW_MPS
        solution = _receding_problem(self.keyed, self.model).solve(start, given, guess, None, smooth)
        self.previous = solution.values if solution.converged else None
        if not solution.converged:
            self.failed_solves += 1
            force_n = vehicle.force_to_reach(seen.speed_mps, preview_mps[0], self.mass_kg, grade, DT_S)
            return force_n, self.thermostat_w(seen, 0.1)
        values = solution.values
        return values["traction_n"][0] - values["brake_n"][0], values["cooling_w"][0] if task.thermal else 0.0

    def _beyond(self, seen: Any, pack: dict[str, float], road_mps: np.ndarray) -> dict[str, Any]:
        """What the rest of the trip asks of the horizon's end."""
        if self.aims is None:
            # Only a true start shows the pack that the trip begins with.
            at_start = self.step == 0 and abs(seen.too_fast_mps) + abs(seen.ahead_m) < 1e-2
            first = dict.fromkeys(pack, 0.0) | {
                each.name: float(np.clip(pack[each.name], *each.allowed)) if at_start else each.nominal
                for each in self.task.variables
                if each.name in pack
            }
            self.reserve_k = heat_reserve_k(self.task, first["soc"], first["ambient_c"])
            self.aims, self.price_wh_per_m = self.plan(first)
        left, road_m = len(self.aims) - self.step, positions_m(road_mps)[1:]
        end = self.step + min(PREVIEW_S, left)
        faster_mps, ahead_m = self.aims[end - 1]
        most_ahead_m, most_behind_m = self.reach_m[end]
        is_end = (_HORIZON == PREVIEW_S) & (left > PREVIEW_S)
        return {
            "speed_weight": self.speed_weight,
            # The nearer the end, the less time is left to make up for straying. A standing car cannot fall back.
            "position_weight": self.position_weight + _CATCH_UP_WEIGHT / max(most_ahead_m / BAND_MPS, 10) ** 2,
            "wh_per_m": self.price_wh_per_m if self.wh_per_m is None else self.wh_per_m,
            "road_position_m": road_m,
            "is_last": left == _HORIZON,
            "is_end": is_end,
            "aim_mps": max(road_mps[-1] + faster_mps, 0.0),
            "aim_m": road_m[-1] + np.clip(ahead_m, -most_behind_m, most_ahead_m),
            "most_ahead_m": most_ahead_m,
            "most_behind_m": most_behind_m,
            "reserve_k": np.where(is_end, self.reserve_k[end], -0.1),
        }

    def _shifted(self, road_mps: np.ndarray, start: dict[str, float]) -> dict[str, Any]:
        """The warm start: the last solution, one step on."""
        if self.last is None or self.previous is None:
            guess: dict[str, Any] = {**start, **following(road_mps, self.mass_kg)}
        else:
            guess = {name: np.append(values[1:], values[-1]) for name, values in self.previous.items()}
        guess["position_m"] = start["position_m"] + positions_m(np.append(start["speed_mps"], guess["speed_mps"]))[1:]
        return guess


class HierarchicalMpc(Mpc):
    """Plans the whole trip on the planned cycle. The lower level then aims at the plan's lead over the real road.

    It prices a metre as the plan does, by the multiplier of the arrival.
    """

    planned: tuple[dict[str, float], tuple[np.ndarray, float]] | None = None  # the last pack, and its plan

    def plan(self, pack: dict[str, float]) -> tuple[np.ndarray, float]:
        try:
            if self.planned is None or self.planned[0] != pack:
                self.planned = pack, _upper_level(self.task, pack)
            return self.planned[1]
        except NotConvergedError:
            self.failed_solves += 1
            return super().plan(pack)


def _upper_level(task: CycleEnergy, pack: dict[str, float]) -> tuple[np.ndarray, float]:
    planned_mps = task.table[:, PLANNED_SPEED]
    # Traffic will take some of the band, so the plan must not count on all of it to arrive.
    plan = plan_trip(task, planned_mps, SimpleNamespace(**pack, mass_kg=vehicle.MASS_KG), 0.1)
    faster_mps = plan.values["speed_mps"] - planned_mps[1:]
    ahead_m = plan.values["position_m"] - positions_m(planned_mps)[1:]
    return np.column_stack([faster_mps, ahead_m]), float(plan.worth["position_m"][-2])
