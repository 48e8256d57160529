"""Fang and Wang (2015), section 4: examples 1 and 2, and the comparison with constant current."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from battgym.baselines.agent import task_of
from battgym.baselines.catalog import make_agent
from battgym.baselines.health_charging import SteadyTracker
from battgym.envs.health_charging import TOLERANCE, HealthCharging, gap_weight
from battgym.envs.task import Trace
from battgym.models.bulk_surface import fang_soc
from battgym.papers.charts import Chart, Line, draw
from battgym.papers.claims import Claim, at_most, below, printed
from battgym.papers.report import Report
from battgym.papers.runs import nominal, rms, run

ENV_ID = "BattCharge-LQT-v0"
START_SOC, TARGET_SOCS, DURATION_S = 0.3, (0.55, 0.65, 0.75, 0.85, 0.95), 7200
PATH: dict[str, Any] = {"tau_share": 0.25, "shape": 1.0}  # example 2's reference
_HOUR_S = 3600
_NOISE = {each.name: each.default for each in HealthCharging.variables if "noise" in each.name}
Runs = dict[float, Trace]  # by target


def charge(agent: str, target_soc: float, *, noisy: bool = True, **settings: Any) -> Trace:
    """The paper's scenario at its steps of 1 s, so that row k is second k."""
    scenario = {"soc": START_SOC, "target_soc": target_soc, "duration_s": DURATION_S, **(_NOISE if noisy else {})}
    return run(nominal(ENV_ID, scenario, dt_s=1), agent, **settings)


def reference_soc(target_soc: float) -> np.ndarray:
    tracker = make_agent("ss-lqt", task_of(nominal(ENV_ID, dt_s=1)), **PATH)
    assert isinstance(tracker, SteadyTracker)
    return tracker.path(np.array([START_SOC]), np.array([target_soc]), DURATION_S)[:, 0]


def capacitor_socs(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """The bulk and the surface charge, each as a share of what that capacitor holds when the cell is full."""
    gap_v, nothing = trace["gap_v"], fang_soc(0.0, 0.0)
    bulk = trace["soc"] - (fang_soc(0.0, gap_v) - nothing)
    return bulk, bulk + fang_soc(gap_v, gap_v) - nothing


def _targets_met(key: str, where: str, agent: str, runs: Runs) -> Claim:
    miss = 100 * max(abs(trace["soc"][-1] - target) for target, trace in runs.items())
    says = f"{agent} meets all five targets"
    return Claim(key, where, says, "largest miss of the SOC", miss, "points", at_most(100 * TOLERANCE))


def _spread_percent(values: np.ndarray) -> float:
    """Of the means over each minute, which leave out the noise."""
    minutes = values.reshape(-1, 60).mean(axis=1)
    return 100 * np.ptp(minutes) / minutes.mean()


def _bend_percent(soc: np.ndarray) -> float:
    return 100 * np.abs(soc - np.linspace(soc[0], soc[-1], len(soc))).max() / (soc[-1] - soc[0])


def _late_gap_mv(trace: Trace) -> float:
    return 1e3 * trace["gap_v"][-_HOUR_S // 4 :].mean()


def _harm_v2(trace: Trace) -> float:
    return float(np.mean(gap_weight(trace["time_s"] / DURATION_S) * trace["gap_v"] ** 2))


def _example_1(runs: Runs, constant: Trace) -> list[Claim]:
    def worst(measure: Callable[[Trace], float]) -> float:
        return max(map(measure, runs.values()))

    full, first_hour = runs[TARGET_SOCS[-1]], slice(1, _HOUR_S + 1)
    return [
        _targets_met("targets_1", "Fig. 3a", "LQCwFTS", runs),
        Claim(
            "linear",
            "Fig. 3a",
            "The SOC rises about in proportion to time for 1.25 h",
            "largest distance from a straight line, over the rise",
            worst(lambda trace: _bend_percent(trace["soc"][: round(1.25 * _HOUR_S)])),
            "%",
            at_most(2),
        ),
        Claim(
            "flat_current",
            "Fig. 3b",
            "The current is almost constant at first",
            "its largest spread in the first hour",
            worst(lambda trace: _spread_percent(trace["current_a"][first_hour])),
            "%",
            at_most(5),
        ),
        Claim(
            "gap_falls",
            "Fig. 3c",
            "Vs − Vb falls steeply after the first hour",
            "its mean in the last 15 min, over that in the first hour",
            worst(lambda trace: 100 * _late_gap_mv(trace) / (1e3 * trace["gap_v"][first_hour].mean())),
            "%",
            at_most(20),
        ),
        printed(
            "cc_current",
            "Fig. 3d",
            "The constant current that reaches 95% in 2 h",
            "mean current of the agent cc",
            constant["current_a"][1:].mean(),
            "A",
            2.275,
            0.0005,
        ),
        Claim(
            "cc_gap",
            "Fig. 3d",
            "Constant current keeps Vs − Vb at one level",
            "its spread after the first minute",
            _spread_percent(constant["gap_v"][61:]),
            "%",
            at_most(1),
        ),
        Claim(
            "late_gap",
            "Fig. 3c, d",
            "LQCwFTS protects health better than constant current",
            "Vs − Vb in the last 15 min to 95%, against that of cc",
            _late_gap_mv(full),
            "mV",
            below(_late_gap_mv(constant)),
        ),
        Claim(
            "harm",
            "Fig. 3c, d",
            "LQCwFTS protects health better than constant current",
            "mean of Qk·(Vs − Vb)² to 95%, against that of cc",
            _harm_v2(full),
            "V²",
            below(_harm_v2(constant)),
        ),
    ]


def _example_2(runs: Runs) -> list[Claim]:
    full, wanted = runs[TARGET_SOCS[-1]], reference_soc(TARGET_SOCS[-1])
    bulk_error, surface_error = (100 * (each - wanted) for each in capacitor_socs(full))
    at_first = slice(1, 601)
    return [
        _targets_met("targets_2", "Fig. 4a", "SS-LQT", runs),
        Claim(
            "current_falls",
            "Fig. 4b",
            "Its current starts high and falls quickly",
            "mean current of the second hour, over that of the first 10 min",
            100
            * max(each["current_a"][_HOUR_S:].mean() / each["current_a"][at_first].mean() for each in runs.values()),
            "%",
            at_most(20),
        ),
        Claim("bulk", "Fig. 4d", "Qb tracks its reference closely", "RMS error", rms(bulk_error), "points", at_most(1)),
        Claim(
            "surface",
            "Fig. 4e",
            "Qs strays in the first hour, and then tracks better",
            "RMS error in the second hour, against that in the first",
            rms(surface_error[_HOUR_S:]),
            "points",
            below(rms(surface_error[:_HOUR_S])),
        ),
    ]


def _line(trace: Trace, values: np.ndarray) -> Line:
    return trace["time_s"][1:] / _HOUR_S, values[1:]


def _overview(runs: Runs) -> list[Chart]:
    quantities = (("SOC (%)", "soc", 100), ("Current (A)", "current_a", 1), ("Vs − Vb (mV)", "gap_v", 1e3))
    return [
        Chart("Time (h)", label, {f"to {to:.0%}": _line(each, scale * each[name]) for to, each in runs.items()})
        for label, name, scale in quantities
    ]


def _figures(first: Runs, second: Runs, constant: Trace) -> dict[str, Figure]:
    top = TARGET_SOCS[-1]
    compared = {"LQCwFTS": first[top], "constant current": constant}
    gaps = {name: _line(trace, 1e3 * trace["gap_v"]) for name, trace in compared.items()}
    soc, current, gap = _overview(first)
    wanted = {"reference": _line(second[top], 100 * reference_soc(top))}
    charges = [
        Chart("Time (h)", f"{name} (% of full)", {name: _line(second[top], 100 * each)}, f"To {top:.0%}", wanted)
        for name, each in zip(("Qb", "Qs"), capacitor_socs(second[top]), strict=True)
    ]
    against = Chart("Time (h)", gap.y_label, gaps, f"To {top:.0%}")
    return {
        "example-1": draw("Example 1: LQCwFTS, as in figure 3", [[soc, current], [gap, against]]),
        "example-2": draw("Example 2: SS-LQT, as in figure 4", [_overview(second), charges]),
    }


def reproduce() -> Report:
    first = {target: charge("lqcwfts", target) for target in TARGET_SOCS}
    second = {target: charge("ss-lqt", target, **PATH) for target in TARGET_SOCS}
    constant = charge("cc", TARGET_SOCS[-1], noisy=False)
    peaks_mv = [1e3 * trace["gap_v"].max() for trace in (first[TARGET_SOCS[-1]], second[TARGET_SOCS[-1]], constant)]
    notes = [
        "The paper prints neither its noise nor the weights of SS-LQT. Both are those of BattCharge-LQT-v0 and its "
        "agent ss-lqt. The constant current runs without noise.",
        "Health here means Vs − Vb late in the charge. Its peak on the way to 95% is {:.2f} mV under LQCwFTS and "
        "{:.2f} mV under SS-LQT, against {:.2f} mV under constant current.".format(*peaks_mv),
    ]
    claims = _example_1(first, constant) + _example_2(second)
    return Report("fang", "Fang and Wang (2015): LQ charging", claims, notes, _figures(first, second, constant))
