"""Charging time against temperature rise on the nominal Saft cell, as in Yan et al. (2011), figure 8."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from battgym.agents.agent import task_of
from battgym.agents.episode import play
from battgym.baselines.catalog import make_agent
from battgym.envs.rendering.drawing import COLOURS, style_axes

RATES_C = (1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5, 5.0, 6.0)
HEAT_WEIGHTS_MIN_PER_K = (0.4, 0.8, 1.5, 2.5, 4.0, 6.0)
Fronts = Mapping[str, Sequence[Sequence[float]]]  # for each controller, points of minutes and kelvin


def pareto_fronts(ambient_c: float = 20.0, heat_weights: Sequence[float] = HEAT_WEIGHTS_MIN_PER_K) -> Fronts:
    """From SOC 0.1 to 0.9: CC-CV and MPC-GA at each rate, and the oracle at each λ."""
    env = gym.make("BattCharge-MPC-v0", randomize=False, scenario={"ambient_c": ambient_c})

    def point(name: str, options: dict[str, float] | None = None, **settings: Any) -> list[float]:
        figures = task_of(env).figures(play(env, make_agent(name, env, **settings), 0, options).trace)
        return [float(figures["minutes"]), float(figures["rise_k"])]

    return {
        "CC-CV": [point("cccv", rate_c=rate) for rate in RATES_C],
        "MPC-GA": [point("mpc-ga", rate_c=rate) for rate in RATES_C],
        "oracle": [point("oracle", {"heat_weight_min_per_k": weight}) for weight in heat_weights],
    }


def draw_fronts(fronts_by_air: Mapping[str, Fronts]) -> Figure:
    """A column per entry, titled by its key. The fronts overlap, so below stands each one's distance from CC-CV."""
    figure = Figure(figsize=(1.5 + 3.9 * len(fronts_by_air), 5.0), layout="constrained")
    columns = figure.subplots(2, len(fronts_by_air), squeeze=False, sharex="col", height_ratios=(2, 1)).T
    for (axes, below), (title, fronts) in zip(columns, fronts_by_air.items(), strict=True):
        log_cccv = np.log(sorted(map(tuple, fronts["CC-CV"]))).T
        for (name, points), colour, marker in zip(fronts.items(), COLOURS, "o^*", strict=False):
            minutes, rise_k = np.transpose(sorted(map(tuple, points)))
            cccv_k = np.exp(np.interp(np.log(minutes), log_cccv[0], log_cccv[1], left=np.nan, right=np.nan))
            for each, values in ((axes, rise_k), (below, 100 * (rise_k / cccv_k - 1))):
                each.plot(minutes, values, marker=marker, color=colour, label=name, lw=1, ms=5)
                style_axes(each)
        axes.set(ylabel="Rise of the peak temperature (K)", title=title)
        axes.legend(frameon=False)
        below.set(xlabel="Time from SOC 0.1 to 0.9 (min)", ylabel="Over CC-CV (%)")
    return figure
