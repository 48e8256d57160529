"""Yan et al. (2011), section 5.4: the laboratory test, on our model of a LiFePO4 cell."""

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from battgym.agents.agent import Agent
from battgym.baselines.catalog import make_agent
from battgym.baselines.charge_mpc.agents import MpcGa
from battgym.data.fitted_cell import load_cell
from battgym.envs.task import Trace
from battgym.papers.charts import draw
from battgym.papers.claims import Claim, above, below
from battgym.papers.runs import nominal, percent
from battgym.papers.yan_charges import (
    CLEARLY_PERCENT,
    ENV_ID,
    Front,
    charge_charts,
    dominates,
    front_charts,
    front_of,
    sound,
)
from battgym.tasks.charge_mpc import MAX_SOC

CELL, AMBIENT_C, LEAD, TOP_RATE_C = "a123", 25.0, 1.1, 3.0
RATES_C, SHOWN_C = (1.0, 1.5, 2.0, 2.5), 2.0  # the text names only 2C
_MIDDLE = 0.3, 0.6


def bench() -> gym.Env:
    return nominal(ENV_ID, {"soc": 0, "target_soc": MAX_SOC, "ambient_c": AMBIENT_C}, cell=CELL)


def controller(env: gym.Env, rate_c: float) -> Agent:
    """As in the paper, it takes the temperature from a network that was trained on the real cell's charges."""
    agent = make_agent("mpc-ga-nn", env, model=f"{CELL}/thermal-network", lead=LEAD, rate_c=rate_c)
    assert isinstance(agent, MpcGa)
    agent.limits = agent.limits._replace(current_a=TOP_RATE_C * float(agent.task.config.capacity_ah))
    return agent


def experiments() -> Front:
    env = bench()
    return front_of(env, RATES_C, lambda rate_c: controller(env, rate_c))


def _mean_a(trace: Trace, low_soc: float, high_soc: float) -> float:
    """Of the steps that begin in this span of SOC, or 0 if none does."""
    within = (low_soc <= trace["soc"][:-1]) & (trace["soc"][:-1] < high_soc)
    return float(np.mean(trace["current_a"][1:][within])) if within.any() else 0.0


def _share_percent(trace: Trace | None, span: tuple[float, float]) -> float:
    return np.nan if trace is None else percent(_mean_a(trace, *span), _mean_a(trace, *_MIDDLE))


def claims(front: Front) -> list[Claim]:
    shown = front[SHOWN_C].mpc

    def shape(key: str, says: str, span: tuple[float, float], higher: bool) -> Claim:
        # Over its own current, which a lead raises everywhere. Against CC-CV's, which falls near full too.
        measure = "mean current at {:.0%} to {:.0%} SOC over that at {:.0%} to {:.0%}, against CC-CV's"
        ours, theirs = (_share_percent(trace, span) for trace in (shown.played.trace, shown.rival))
        bound = above(theirs + CLEARLY_PERCENT) if higher else below(theirs - CLEARLY_PERCENT)
        return Claim(key, "Fig. 11", says, measure.format(*span, *_MIDDLE), ours, "%", bound).given(sound(shown.played))

    return [
        *(
            dominates(f"lab_dominates_{c:g}c", "Fig. 10", f"on LiFePO4 from {c:g}C", pair.mpc)
            for c, pair in front.items()
        ),
        shape("lab_starts_high", "On LiFePO4 at 2C, MPC starts with a high current", (0.0, 0.2), True),
        shape("lab_second_high", "It is high again before 80%", (0.65, 0.8), True),
        shape("lab_ends_low", "It is low near full", (0.9, MAX_SOC), False),
    ]


def figure(front: Front) -> Figure:
    shown = front[SHOWN_C]
    charges = charge_charts({"CC-CV": shown.cccv, "MPC-GA": shown.mpc.played.trace}, load_cell(CELL).max_voltage_v)
    title = "The LiFePO4 cell: the fronts, and the charges at 2C, as in figures 10 and 11"
    return draw(title, [front_charts(front, "From empty to 98%"), *charges])
