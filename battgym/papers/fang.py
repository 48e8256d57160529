"""Fang and Wang (2015), section 4: examples 1 and 2, and the comparison with constant current."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from battgym.agents.agent import Agent, task_of
from battgym.baselines.catalog import make_agent
from battgym.baselines.charge_lqt.agents import SteadyTracker
from battgym.envs.task import Trace
from battgym.models.bulk_surface import fang_soc
from battgym.papers.charts import Chart, Line, draw, less
from battgym.papers.claims import Claim, Premise, at_most, below, printed
from battgym.papers.report import Report
from battgym.papers.runs import nominal, percent, rms, run
from battgym.tasks.charge_lqt import TOLERANCE, HealthCharging, gap_weight

ENV_ID = "BattCharge-LQT-v0"
START_SOC, TARGET_SOCS, DURATION_S = 0.3, (0.55, 0.65, 0.75, 0.85, 0.95), 7200
PATH: dict[str, Any] = {"tau_share": 0.25, "shape": 1.0}  # example 2's reference
_HOUR_S = 3600
_NOISE = {each.name: each.default for each in HealthCharging.variables if "noise" in each.name}
_CONSTANT_A = 2.275
_FALLEN_PERCENT, _CLOSE_POINTS = 20, 1  # what we take "falls" and "tracks" to mean
ByTarget = dict[float, Trace]


class Runs(NamedTuple):
    """Of example 1, of example 2, and of the constant current."""

    first: ByTarget
    second: ByTarget
    constant: Trace


def charge(agent: str | Agent, target_soc: float, *, noisy: bool = True, **settings: Any) -> Trace:
    """The paper's scenario at its steps of 1 s, so that row k is second k."""
    scenario = {"soc": START_SOC, "target_soc": target_soc, "duration_s": DURATION_S, **(_NOISE if noisy else {})}
    return run(nominal(ENV_ID, scenario, dt_s=1), agent, **settings)


def experiments() -> Runs:
    first = {target: charge("lqcwfts", target) for target in TARGET_SOCS}
    second = {target: charge("ss-lqt", target, **PATH) for target in TARGET_SOCS}
    return Runs(first, second, charge("cc", TARGET_SOCS[-1], noisy=False))


def reference_soc(target_soc: float) -> np.ndarray:
    tracker = make_agent("ss-lqt", task_of(nominal(ENV_ID, dt_s=1)), **PATH)
    assert isinstance(tracker, SteadyTracker)
    return tracker.path(np.array([START_SOC]), np.array([target_soc]), DURATION_S)[:, 0]


def capacitor_socs(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """The bulk and the surface charge, each as a share of what that capacitor holds when the cell is full."""
    gap_v, nothing = trace["gap_v"], fang_soc(0.0, 0.0)
    bulk = trace["soc"] - (fang_soc(0.0, gap_v) - nothing)
    return bulk, bulk + fang_soc(gap_v, gap_v) - nothing


def _targets_met(key: str, where: str, agent: str, runs: ByTarget) -> Claim:
    miss = 100 * max(abs(trace["soc"][-1] - target) for target, trace in runs.items())
    says = f"{agent} meets all five targets"
    return Claim(key, where, says, "largest miss of the SOC", miss, "points", at_most(100 * TOLERANCE))


def _spread_percent(values: np.ndarray) -> float:
    """Of the means over each minute, which leave out the noise."""
    minutes = values.reshape(-1, 60).mean(axis=1)
    return percent(np.ptp(minutes), minutes.mean())


def _bend_percent(soc: np.ndarray) -> float:
    return percent(np.abs(soc - np.linspace(soc[0], soc[-1], len(soc))).max(), soc[-1] - soc[0])


def _late_gap_mv(trace: Trace) -> float:
    return 1e3 * trace["gap_v"][-_HOUR_S // 4 :].mean()


def _harm_v2(trace: Trace) -> float:
    return float(np.mean(gap_weight(trace["time_s"] / DURATION_S) * trace["gap_v"] ** 2))


def _worst(runs: ByTarget, measure: Callable[[Trace], float]) -> float:
    return float(np.max([measure(trace) for trace in runs.values()]))


def _late_percent(values: np.ndarray) -> float:
    """The mean of the last 15 min, over that of the first hour."""
    return percent(values[-_HOUR_S // 4 :].mean(), values[1 : _HOUR_S + 1].mean())


def _example_1(runs: ByTarget, constant: Trace) -> list[Claim]:
    full, targets = runs[TARGET_SOCS[-1]], _targets_met("targets_1", "Fig. 3a", "LQCwFTS", runs)
    met, protects = targets.as_premise("the targets are met"), "LQCwFTS protects health better than constant current"
    slows = Premise(
        "the current then falls", _worst(runs, lambda each: _late_percent(each["current_a"])) <= _FALLEN_PERCENT
    )
    constant_a = constant["current_a"][1:]
    steady = printed(
        "cc_current",
        "Fig. 3d",
        "The constant current that reaches 95% in 2 h",
        "the current of the agent cc that lies furthest from it",
        constant_a[np.abs(constant_a - _CONSTANT_A).argmax()],
        "A",
        _CONSTANT_A,
        0.0005,
    ).given(Premise("it reaches 95%", abs(constant["soc"][-1] - TARGET_SOCS[-1]) <= TOLERANCE))
    return [
        targets,
        Claim(
            "linear",
            "Fig. 3a",
            "The SOC rises about in proportion to time for 1.25 h",
            "largest distance from a straight line, over the rise",
            _worst(runs, lambda trace: _bend_percent(trace["soc"][: round(1.25 * _HOUR_S)])),
            "%",
            at_most(2),
        ).given(slows),
        Claim(
            "flat_current",
            "Fig. 3b",
            "The current is almost constant at first",
            "its largest spread in the first hour",
            _worst(runs, lambda trace: _spread_percent(trace["current_a"][1 : _HOUR_S + 1])),
            "%",
            at_most(5),
        ).given(slows),
        Claim(
            "gap_falls",
            "Fig. 3c",
            "Vs − Vb falls steeply after the first hour",
            "its mean in the last 15 min, over that in the first hour",
            _worst(runs, lambda trace: _late_percent(trace["gap_v"])),
            "%",
            at_most(_FALLEN_PERCENT),
        ).given(met),
        steady,
        Claim(
            "cc_gap",
            "Fig. 3d",
            "Constant current keeps Vs − Vb at one level",
            "its spread after the first minute",
            _spread_percent(constant["gap_v"][61:]),
            "%",
            at_most(1),
        ).given(*steady.premises),
        # Against half, since noise alone would put a second constant current below the first.
        Claim(
            "late_gap",
            "Fig. 3c, d",
            protects,
            "Vs − Vb in the last 15 min to 95%, against half that of cc",
            _late_gap_mv(full),
            "mV",
            below(_late_gap_mv(constant) / 2),
        ).given(met),
        Claim(
            "harm",
            "Fig. 3c, d",
            protects,
            "mean of Qk·(Vs − Vb)² to 95%, against half that of cc",
            _harm_v2(full),
            "V²",
            below(_harm_v2(constant) / 2),
        ).given(met),
    ]


def _example_2(runs: ByTarget) -> list[Claim]:
    full, wanted = runs[TARGET_SOCS[-1]], reference_soc(TARGET_SOCS[-1])
    bulk_error, surface_error = (100 * (each - wanted) for each in capacitor_socs(full))
    targets = _targets_met("targets_2", "Fig. 4a", "SS-LQT", runs)
    bulk = Claim(
        "bulk",
        "Fig. 4d",
        "Qb tracks its reference closely",
        "RMS error",
        rms(bulk_error),
        "points",
        at_most(_CLOSE_POINTS),
    )
    return [
        targets,
        Claim(
            "current_falls",
            "Fig. 4b",
            "Its current starts high and falls quickly",
            "mean current of the second hour, over that of the first 10 min",
            _worst(runs, lambda each: percent(each["current_a"][_HOUR_S:].mean(), each["current_a"][1:601].mean())),
            "%",
            at_most(_FALLEN_PERCENT),
        ).given(targets.as_premise("the targets are met")),
        bulk,
        Claim(
            "surface",
            "Fig. 4e",
            "Qs strays in the first hour, and then tracks better",
            "RMS error in the second hour, against that in the first",
            rms(surface_error[_HOUR_S:]),
            "points",
            below(rms(surface_error[:_HOUR_S])),
        ).given(bulk.as_premise("Qb tracks")),
    ]


def claims(runs: Runs) -> list[Claim]:
    return _example_1(runs.first, runs.constant) + _example_2(runs.second)


def _line(trace: Trace, values: np.ndarray) -> Line:
    return trace["time_s"][1:] / _HOUR_S, values[1:]


def _overview(runs: ByTarget) -> list[Chart]:
    quantities = (("SOC (%)", "soc", 100), ("Current (A)", "current_a", 1), ("Vs − Vb (mV)", "gap_v", 1e3))
    return [
        Chart("Time (h)", label, {f"to {to:.0%}": _line(each, scale * each[name]) for to, each in runs.items()})
        for label, name, scale in quantities
    ]


def _figures(first: ByTarget, second: ByTarget, constant: Trace) -> dict[str, Figure]:
    top = TARGET_SOCS[-1]
    compared = {"LQCwFTS": first[top], "constant current": constant}
    gaps = {name: _line(trace, 1e3 * trace["gap_v"]) for name, trace in compared.items()}
    soc, current, gap = _overview(first)
    wanted, socs = _line(second[top], 100 * reference_soc(top)), capacitor_socs(second[top])
    held = {name: _line(second[top], 100 * each) for name, each in zip(("Qb", "Qs"), socs, strict=True)}
    charges = [
        Chart("Time (h)", "Charge (% of full)", held, f"To {top:.0%}", {"reference": wanted}),
        Chart("Time (h)", "Less the reference (points)", less(held, wanted), f"To {top:.0%}"),
    ]
    against = Chart("Time (h)", gap.y_label, gaps, f"To {top:.0%}")
    return {
        "example-1": draw("Example 1: LQCwFTS, as in figure 3", [[soc, current], [gap, against]]),
        "example-2": draw("Example 2: SS-LQT, as in figure 4", [_overview(second), charges]),
    }


def report(runs: Runs) -> Report:
    first, second, constant = runs
    peaks_mv = [1e3 * trace["gap_v"].max() for trace in (first[TARGET_SOCS[-1]], second[TARGET_SOCS[-1]], constant)]
    notes = [
        "The paper prints neither its noise nor the weights of SS-LQT. Both are those of BattCharge-LQT-v0 and its "
        "agent ss-lqt. The constant current runs without noise.",
        "Health here means Vs − Vb late in the charge. Its peak on the way to 95% is {:.2f} mV under LQCwFTS and "
        "{:.2f} mV under SS-LQT, against {:.2f} mV under constant current.".format(*peaks_mv),
    ]
    return Report("fang", "Fang and Wang (2015): LQ charging", claims(runs), notes, _figures(*runs))
