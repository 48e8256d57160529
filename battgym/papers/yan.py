"""Yan et al. (2011), section 5.3: the Pareto fronts of MPC and CC-CV, and the two charges at 3C."""

from collections.abc import Sequence
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

from battgym.baselines.pareto import RATES_C, Fronts, draw_fronts, pareto_fronts
from battgym.baselines.surrogate_problems import PROBLEMS
from battgym.envs.fast_charging import MAX_RATE_C, MAX_SOC, MAX_TEMPERATURE_C
from battgym.envs.task import Trace
from battgym.models.saft import MAX_VOLTAGE_V
from battgym.papers.charts import Chart, draw, level
from battgym.papers.claims import Claim, above, below, near
from battgym.papers.report import Report
from battgym.papers.runs import nominal, run
from battgym.surrogates import load_surrogate

ENV_ID, AMBIENT_C = "BattCharge-MPC-v0", 20.0
SLOWEST_C, FASTEST_C = 1.5, 4.5  # the rates of the paper's MPC
_HEAT_WEIGHTS_MIN_PER_K = (1.5,)  # one point of the oracle's front: each takes longer than all the rest here
_FIRST_STEPS = 4


def point_of(trace: Trace) -> tuple[float, float]:
    """Minutes, and the paper's measure of warming: the last temperature less the first."""
    return trace["time_s"][-1] / 60, trace["temperature_c"][-1] - trace["temperature_c"][0]


def saving_percent(env: gym.Env, point: Sequence[float]) -> float:
    """How much less the cell warms at a point of a front than under the CC-CV charge that takes just as long.

    That charge is searched for, since a chord across CC-CV's curved front would overstate its warming.
    """
    minutes, rise_k = point

    def cccv(rate_c: float) -> tuple[float, float]:
        return point_of(run(env, "cccv", rate_c=rate_c))

    return 100 * (1 - rise_k / cccv(brentq(lambda rate_c: cccv(rate_c)[0] - minutes, 1, MAX_RATE_C, xtol=1e-4))[1])


def _front_claims(fronts: Fronts, whole_savings: Sequence[float]) -> list[Claim]:
    env, mpc = nominal(ENV_ID, {"ambient_c": AMBIENT_C}), dict(zip(RATES_C, fronts["MPC-GA"], strict=True))

    def dominates(key: str, who: str, saving: float) -> Claim:
        measure = f"warming saved over CC-CV of equal duration, {who}"
        return Claim(key, "Fig. 8", "MPC's front dominates that of CC-CV", measure, saving, "%", above(0))

    slowest, *faster = (
        dominates(f"dominates_{rate_c:g}c", f"from {rate_c:g}C", saving_percent(env, mpc[rate_c]))
        for rate_c in RATES_C
        if SLOWEST_C <= rate_c <= FASTEST_C
    )
    best = dominates("room", "by the oracle", saving_percent(env, fronts["oracle"][0]))
    return [
        slowest._replace(
            key="similar", says=f"From {SLOWEST_C:g}C, MPC is about as good as CC-CV", condition=near(0, 3)
        ),
        *faster,
        dominates("dominates_whole", "the least of 2, 3 and 4C on a whole charge", min(whole_savings)),
        best._replace(says="Some profile is cooler than CC-CV in the same time"),
    ]


def _too_hot(whole: gym.Env) -> Claim:
    return Claim(
        "too_hot",
        "5.3",
        f"Faster than {FASTEST_C:g}C, the cell cannot be kept below 40 °C",
        f"peak of a whole charge under CC-CV at {MAX_RATE_C:g}C",
        run(whole, "cccv", rate_c=MAX_RATE_C)["peak_c"][-1],
        "°C",
        above(MAX_TEMPERATURE_C - 0.1),  # the agent eases off just short of the limit
    )


def _three_c_claims(cccv: Trace, mpc: Trace) -> list[Claim]:
    def compare(key: str, says: str, when: str, rows: slice, smaller: bool) -> Claim:
        theirs_a, ours_a = (trace["current_a"][rows].mean() for trace in (cccv, mpc))
        measure = f"its mean current {when}, against that of CC-CV"
        return Claim(key, "Fig. 9", says, measure, ours_a, "A", below(theirs_a) if smaller else above(theirs_a))

    third = len(mpc["time_s"]) // 3
    return [
        compare(
            "starts_lower",
            "At 3C, MPC starts with less current",
            "in the first 2 min",
            slice(1, _FIRST_STEPS + 1),
            True,
        ),
        compare("middle_higher", "It then draws more", "in the middle third", slice(third, 2 * third), False),
    ]


def _network_claims() -> list[Claim]:
    """The paper's own measure, the error over the temperature in °C, one step of 30 s ahead."""
    network, traces = load_surrogate("saft/thermal-network"), PROBLEMS["saft"].traces(True, Path())
    # The measure has a pole at 0 °C, and the paper's cell works from 20 °C up.
    mild = [trace for trace in traces if trace["temperature_c"][0] >= AMBIENT_C]
    errors = [network.predict(trace)["temperature_c"][1:] / trace["temperature_c"][1:] - 1 for trace in mild]
    percent = 100 * np.abs(np.concatenate(errors))
    measure = "on unseen charges of the simulated cell, which is an easier test"
    return [
        Claim(
            f"network_{size}", "2.3", f"The thermal network's {size} error on real cells", measure, ours, "%", None, its
        )
        for size, ours, its in (("mean", percent.mean(), 3.36), ("largest", percent.max(), 5.43))
    ]


def _three_c_figure(charges: dict[str, Trace]) -> Figure:
    def chart(label: str, name: str, scale: float = 1.0) -> Chart:
        lines = {who: (trace["time_s"] / 60, scale * trace[name]) for who, trace in charges.items()}
        return Chart("Time (min)", label, lines)

    current, voltage = chart("Current (A)", "current_a"), chart("Voltage (V)", "voltage_v")
    held = {who: (np.repeat(x, 2)[1:-1], np.repeat(y[1:], 2)) for who, (x, y) in current.lines.items()}
    limit = {"limit": level(voltage.lines["CC-CV"][0], MAX_VOLTAGE_V)}
    rows = [
        [chart("SOC (%)", "soc", 100), current._replace(lines=held)],
        [voltage._replace(guides=limit), chart("Temperature (°C)", "temperature_c")],
    ]
    return draw("CC-CV at 3C, and MPC along 1.05 times its SOC, as in figure 9", rows)


def reproduce() -> Report:
    fronts = pareto_fronts(AMBIENT_C, _HEAT_WEIGHTS_MIN_PER_K)
    # The paper's charge at 3C begins at a very low SOC and ends at constant voltage, which takes a whole charge.
    whole = nominal(ENV_ID, {"soc": 0, "target_soc": MAX_SOC, "ambient_c": AMBIENT_C})
    charges = {rate_c: run(whole, "mpc-ga", rate_c=rate_c) for rate_c in (2, 3, 4)}
    savings = [saving_percent(whole, point_of(trace)) for trace in charges.values()]
    cccv, mpc = run(whole, "cccv", rate_c=3), charges[3]
    claims = [*_front_claims(fronts, savings), _too_hot(whole), *_three_c_claims(cccv, mpc), *_network_claims()]
    notes = [
        "A negative saving means that MPC warms the cell more than a CC-CV charge as fast as itself. On a whole "
        "charge, it saves {:.1f}%, {:.1f}% and {:.1f}% from 2, 3 and 4C.".format(*savings),
        "At 3C, CC-CV takes {:.1f} min and warms the cell by {:.2f} K. MPC takes {:.1f} min and warms it by "
        "{:.2f} K.".format(*point_of(cccv), *point_of(mpc)),
        "The paper gives its fronts only as a figure, prints no span of SOC, and only plots the cell's elements. We "
        "use NREL's measurements of that cell. The fronts run from 10% to 90%; a whole charge, as at 3C, runs from "
        "empty to 98%. The laboratory test of section 5.4 is not re-run.",
    ]
    front = draw_fronts({f"Air at {AMBIENT_C:g} °C": fronts})
    front.suptitle("The Pareto fronts, as in figure 8", fontsize=11)
    figures = {"fronts": front, "3c": _three_c_figure({"CC-CV": cccv, "MPC-GA": mpc})}
    return Report("yan", "Yan et al. (2011): MPC fast charging", claims, notes, figures)
