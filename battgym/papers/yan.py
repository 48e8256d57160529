"""Yan et al. (2011), section 5.3: the Pareto fronts of MPC and CC-CV, and the two charges at 3C."""

from collections.abc import Sequence
from pathlib import Path

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

from battgym.baselines.agent import task_of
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


def cccv_rise_k(env: gym.Env, minutes: float) -> float:
    """The rise under the CC-CV charge that takes just `minutes`. A chord across the front would overstate it."""

    def figures(rate_c: float) -> dict[str, float]:
        return task_of(env).figures(run(env, "cccv", rate_c=rate_c))

    return figures(brentq(lambda rate_c: figures(rate_c)["minutes"] - minutes, 1, MAX_RATE_C, xtol=1e-4))["rise_k"]


def saving_percent(env: gym.Env, point: Sequence[float]) -> float:
    """How much less the cell warms at a point of a front than under CC-CV in the same time."""
    minutes, rise_k = point
    return 100 * (1 - rise_k / cccv_rise_k(env, minutes))


def _front_claims(env: gym.Env, fronts: Fronts) -> list[Claim]:
    def dominates(key: str, who: str, point: Sequence[float]) -> Claim:
        measure = f"warming saved over CC-CV of equal duration, {who}"
        says = "MPC's front dominates that of CC-CV"
        return Claim(key, "Fig. 8", says, measure, saving_percent(env, point), "%", above(0))

    mpc = dict(zip(RATES_C, fronts["MPC-GA"], strict=True))
    slowest = dominates("similar", f"from {SLOWEST_C:g}C", mpc[SLOWEST_C])
    best = dominates("room", "by the oracle", fronts["oracle"][0])
    whole = nominal(ENV_ID, {"soc": 0, "target_soc": MAX_SOC, "ambient_c": AMBIENT_C})
    return [
        slowest._replace(says=f"From {SLOWEST_C:g}C, MPC is about as good as CC-CV", condition=near(0, 3)),
        *(dominates(f"dominates_{c:g}c", f"from {c:g}C", mpc[c]) for c in RATES_C if SLOWEST_C < c <= FASTEST_C),
        best._replace(says="Some profile is cooler than CC-CV in the same time"),
        Claim(
            "too_hot",
            "5.3",
            f"Faster than {FASTEST_C:g}C, the cell cannot be kept below 40 °C",
            f"peak under CC-CV at {MAX_RATE_C:g}C, from empty to {MAX_SOC:.0%}",
            run(whole, "cccv", rate_c=MAX_RATE_C)["peak_c"][-1],
            "°C",
            above(MAX_TEMPERATURE_C - 0.1),  # the agent eases off just short of the limit
        ),
    ]


def _three_c_claims(cccv: Trace, mpc: Trace) -> list[Claim]:
    def compare(key: str, says: str, when: str, rows: slice, smaller: bool) -> Claim:
        theirs_a, ours_a = (trace["current_a"][rows].mean() for trace in (cccv, mpc))
        measure = f"its mean current {when}, against that of CC-CV"
        return Claim(key, "Fig. 9", says, measure, ours_a, "A", below(theirs_a) if smaller else above(theirs_a))

    third = len(mpc["time_s"]) // 3
    return [
        compare("starts_lower", "At 3C, MPC starts with less current", "in 2 min", slice(1, _FIRST_STEPS + 1), True),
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
    env = nominal(ENV_ID, {"ambient_c": AMBIENT_C})
    fronts = pareto_fronts(AMBIENT_C, _HEAT_WEIGHTS_MIN_PER_K)
    cccv, mpc = run(env, "cccv", rate_c=3), run(env, "mpc-ga", rate_c=3)
    claims = _front_claims(env, fronts) + _three_c_claims(cccv, mpc) + _network_claims()
    (cccv_min, cccv_k), (mpc_min, mpc_k) = (task_of(env).figures(trace).values() for trace in (cccv, mpc))
    notes = [
        f"At 3C, CC-CV takes {cccv_min:.1f} min and warms the cell by {cccv_k:.2f} K; MPC takes {mpc_min:.1f} min and "
        f"warms it by {mpc_k:.2f} K. A negative saving means that MPC is warmer than a CC-CV charge as fast as itself.",
        "The paper gives its fronts only as a figure, and prints neither the span of SOC nor the cell's elements. We "
        "charge from 10% to 90%, with NREL's measurements of the same cell. Its laboratory test (5.4) is not re-run.",
    ]
    front = draw_fronts({f"Air at {AMBIENT_C:g} °C": fronts})
    front.suptitle("The Pareto fronts, as in figure 8", fontsize=11)
    figures = {"fronts": front, "3c": _three_c_figure({"CC-CV": cccv, "MPC-GA": mpc})}
    return Report("yan", "Yan et al. (2011): MPC fast charging", claims, notes, figures)
