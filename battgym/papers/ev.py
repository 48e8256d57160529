"""The thesis on hierarchical EV energy management: chapter 3's tests, then both levels of control on FTP-75."""

from types import SimpleNamespace
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from battgym.agents.agent import Replay, task_of
from battgym.agents.episode import Episode
from battgym.baselines.ev_cycle.problem import plan_trip
from battgym.envs.task import Trace
from battgym.models.vehicle import MASS_KG
from battgym.papers import ev_models
from battgym.papers.charts import Chart, Line, draw, less, level
from battgym.papers.claims import Claim, Premise, at_least, at_most, below
from battgym.papers.ev_models import START_SOC
from battgym.papers.report import Report
from battgym.papers.runs import episode, nominal, rms, run
from battgym.tasks.ev_cycle import ARRIVAL_M, BAND_MPS, DT_S, MAX_TEMPERATURE_C, CycleEnergy
from battgym.tasks.trips.road import PLANNED_SPEED

THESIS_RUN_S = 50  # of the lower level
HOT_DAY = {"temperature_c": 39.8, "ambient_c": 43.0}  # EVEnergy-Thermal-v0's nominal day, on which the limit binds
# From every limit, for the solvers' tolerance. Both levels keep the same, or the bolder would win by that alone.
_MARGIN = 0.02
# A driver who follows the cycle meets it only up to rounding, on either side. So "less" takes a share of it.
_SMOOTHER, _THRIFTIER = 0.9, 0.99
_SHOWN_S = 340


class Runs(NamedTuple):
    """`thermal` is the plan for the hot day, and `uncooled` the same drive with the cooler off."""

    torque_tests: ev_models.TorqueTests
    free_runs: ev_models.FreeRuns
    upper: Episode
    lower: Episode
    following: Trace
    thermal: Trace
    uncooled: Trace


def ftp75(thermal: bool) -> gym.Env:
    if thermal:
        return nominal("EVEnergy-Thermal-v0", {"soc": START_SOC, **HOT_DAY}, cycle="ftp75")
    return nominal("EVEnergy-Cycle-v0", {"soc": START_SOC}, cycle="ftp75")


def upper_level(env: gym.Env) -> Episode:
    """The plan for the whole trip, replayed through the environment so that the solver is not its own judge."""
    task = task_of(env)
    assert isinstance(task, CycleEnergy)
    car = SimpleNamespace(soc=START_SOC, mass_kg=MASS_KG, **HOT_DAY)
    plan = plan_trip(task, task.table[:, PLANNED_SPEED], car, _MARGIN)
    inputs = [plan.values["traction_n"] - plan.values["brake_n"], plan.values.get("cooling_w")]
    actions = [task.encode(*each) for each in zip(*inputs[: len(task.actions)], strict=True)]
    return episode(env, Replay(np.array(actions)))


def experiments() -> Runs:
    env, hot = ftp75(thermal=False), ftp75(thermal=True)
    thermal = upper_level(hot)
    cooler_off = np.column_stack([thermal.actions[:, 0], np.full(len(thermal.actions), -1)])
    return Runs(
        ev_models.torque_tests(),
        ev_models.free_runs(),
        upper_level(env),
        episode(env, "hmpc", margin=_MARGIN),
        run(env, "pid"),
        thermal.trace,
        run(hot, Replay(cooler_off)),
    )


def _roughness_mps2(speed_mps: np.ndarray) -> float:
    return rms(np.diff(speed_mps) / DT_S)


def _keeps_band(key: str, where: str, says: str, trace: Trace) -> Claim:
    off_mps = np.abs(trace["speed_mps"] - trace["road_speed_mps"]).max()
    return Claim(key, where, says, "largest distance from the cycle's speed", off_mps, "m/s", at_most(BAND_MPS))


def _drives(who: str, trace: Trace) -> Premise:
    return Premise(f"{who} keeps the limits", not trace["cost"].any())


def _upper_claims(runs: Runs) -> list[Claim]:
    general, thermal = runs.upper.trace, runs.thermal
    keeps, so_does = "The high-level plan keeps the constraints", "So does that for the thermal model"
    off_m = abs(general["position_m"][-1] - general["road_position_m"][-1])
    thermal_band = _keeps_band("thermal_band", "6.1.1", so_does, thermal)
    needed = Premise("uncooled, it would not", runs.uncooled["temperature_c"].max() > MAX_TEMPERATURE_C)
    return [
        Claim(
            "smooth",
            "6.1.1",
            "The high-level plan is smoother than the cycle",
            f"RMS acceleration, against {_SMOOTHER:.0%} of the cycle's",
            _roughness_mps2(general["speed_mps"]),
            "m/s²",
            below(_SMOOTHER * _roughness_mps2(general["road_speed_mps"])),
        ).given(_drives("it", general)),
        _keeps_band("band", "6.1.1", keeps, general),
        Claim("arrival", "6.1.1", keeps, "distance from the trip's end", off_m, "m", at_most(ARRIVAL_M)),
        thermal_band,
        Claim(
            "thermal_limit",
            "6.1.1",
            so_does,
            "peak temperature, from {temperature_c:g} °C in air of {ambient_c:g} °C".format(**HOT_DAY),
            thermal["temperature_c"].max(),
            "°C",
            at_most(MAX_TEMPERATURE_C),
        ).given(thermal_band.as_premise("it keeps the band"), needed),
        Claim(
            "energy",
            "6.2",
            "The control improves efficiency",
            f"the plan's energy, against {_THRIFTIER:.0%} of that of following the cycle exactly",
            general["energy_wh"][-1],
            "Wh",
            below(_THRIFTIER * runs.following["energy_wh"][-1]),
        ).given(_drives("it", general)),
    ]


def _lower_claims(runs: Runs) -> list[Claim]:
    upper, lower = runs.upper, runs.lower
    # Where a solve fails, the agent follows the cycle, which keeps every limit too.
    saves = Premise("it saves energy", lower.trace["energy_wh"][-1] < _THRIFTIER * runs.following["energy_wh"][-1])
    solves = Claim(
        "lower_runs",
        "6.1.2",
        "The low level solves every horizon of its trip",
        "seconds of FTP-75 with a converged 20 s horizon",
        (len(lower.rewards) - lower.failed_solves) * DT_S,
        "s",
        at_least(len(lower.rewards) * DT_S),
        THESIS_RUN_S,
    ).given(_drives("it", lower.trace), saves)
    works = solves.as_premise("the low level solves its trip")
    return [
        solves,
        _keeps_band("lower_band", "6.1.2", "The low level keeps the band too", lower.trace).given(works),
        Claim(
            "upper_better",
            "Fig. 48",
            "The high level does better than the low level",
            "its loss over the whole trip, against the low level's",
            -upper.total_reward,
            "",
            below(-lower.total_reward),
        ).given(works),
    ]


def claims(runs: Runs) -> list[Claim]:
    models = ev_models.model_claims(runs.torque_tests) + ev_models.sindy_claims(runs.free_runs)
    return models + _upper_claims(runs) + _lower_claims(runs)


def _speeds(traces: dict[str, Trace], until_s: int) -> Chart:
    shown, any_trace = slice(until_s + 1), next(iter(traces.values()))
    time_s, road_mps = any_trace["time_s"][shown], any_trace["road_speed_mps"][shown]
    # One line, broken by a gap, draws both edges under one label.
    edges = np.concatenate([np.fmax(road_mps - BAND_MPS, 0), [np.nan], road_mps + BAND_MPS])
    band = np.concatenate([time_s, [np.nan], time_s]), edges
    lines = {name: (time_s, trace["speed_mps"][shown]) for name, trace in traces.items()}
    return Chart("Time (s)", "Speed (m/s)", lines, f"The first {until_s} s", {"band": band})


def _line(trace: Trace, name: str, scale: float = 1.0) -> Line:
    return trace["time_s"], scale * trace[name]


def _upper_figure(runs: Runs) -> Figure:
    general = runs.upper.trace
    socs = {"the plan": _line(general, "soc", 100), "following the cycle": _line(runs.following, "soc", 100)}
    warmth = {"the plan": _line(runs.thermal, "temperature_c"), "uncooled": _line(runs.uncooled, "temperature_c")}
    limit = {"limit": level(general["time_s"], MAX_TEMPERATURE_C)}
    rows = [
        [_speeds({"general model": general}, _SHOWN_S)],
        [
            Chart("Time (s)", "Force (kN)", {"force": _line(general, "force_n", 1e-3)}, "General model"),
            Chart("Time (s)", "SOC (%)", socs, "General model"),
        ],
        [
            Chart("Time (s)", "Cooling (W)", {"cooling": _line(runs.thermal, "cooling_w")}, "Thermal model, hot day"),
            Chart("Time (s)", "Temperature (°C)", warmth, "Thermal model, hot day", limit),
        ],
    ]
    return draw("The high-level plan on FTP-75, as in figures 38 to 44", rows)


def _lower_figure(upper: Trace, lower: Trace) -> Figure:
    differences = [
        Chart("Time (s)", label, less({name: _line(lower, name)}, _line(upper, name)), "Low less high level")
        for label, name in (("Speed (m/s)", "speed_mps"), ("Energy used (Wh)", "energy_wh"))
    ]
    speeds = _speeds({"high level": upper, "low level": lower}, THESIS_RUN_S)
    return draw("The low-level controller on FTP-75, as in figure 48", [[speeds, *differences]])


def report(runs: Runs) -> Report:
    notes = [
        "The listings scale the drive's power by mass over effective mass, which the equations do not. The share of "
        "braking that is regenerated is not printed, and the air's density is not legible. We inferred both from the "
        "final SOCs, so the agreement there is no independent test.",
        "The force that SINDyC learns from, and the weights of the loss, are ours: the thesis prints neither. Its "
        "results in chapter 6 are figures without numbers. The low level runs on the general model, and the "
        "thermal plan on the model of section 3.3.",
        "The hot day is ours too, since in mild air the pack stays far from its limit whatever the plan. With the "
        f"cooler off, the same drive peaks at {runs.uncooled['temperature_c'].max():.2f} °C.",
    ]
    figures = {
        "models": ev_models.model_figure(runs.torque_tests),
        "sindy": ev_models.sindy_figure(runs.free_runs),
        "high-level": _upper_figure(runs),
        "low-level": _lower_figure(runs.upper.trace, runs.lower.trace),
    }
    return Report("ev", "The EV thesis: hierarchical energy management", claims(runs), notes, figures)
