"""Yan et al. (2011): section 5.3's Pareto fronts and charges at 3C, then the estimated SOC and the laboratory test."""

from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from scipy.optimize import minimize

from battgym.agents.agent import Replay, task_of
from battgym.agents.episode import Episode
from battgym.baselines.catalog import make_agent
from battgym.envs.task import Trace
from battgym.learners.surrogate_problems import PROBLEMS
from battgym.models import saft
from battgym.models.charger import charge_step
from battgym.models.heated_cell import State, at_rest
from battgym.papers import yan_estimate, yan_lab
from battgym.papers.charts import draw
from battgym.papers.claims import Claim, above, below, near
from battgym.papers.report import Report
from battgym.papers.runs import episode, nominal, run
from battgym.papers.yan_charges import (
    CLEARLY_PERCENT,
    ENV_ID,
    Front,
    Match,
    Pair,
    charge_charts,
    dominates,
    front_charts,
    front_of,
    matched,
    point_of,
    sound,
)
from battgym.surrogates import load_surrogate
from battgym.tasks.charge_mpc import DT_S, MAX_RATE_C, MAX_SOC, MAX_TEMPERATURE_C, plant_of

AMBIENT_C, START_SOC, TARGET_SOC = 20.0, 0.1, 0.9
RATES_C = (1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5)  # of the paper's MPC
COOLEST_STEPS = 30
_KNOTS, _FIRST_STEPS = 6, 4


class Runs(NamedTuple):
    """`front` runs from 10% to 90%, and `whole` from empty to 98%, as does `fastest`, which is CC-CV at 6C."""

    front: Front
    whole: Front
    coolest: Match
    fastest: Trace
    estimate: yan_estimate.Runs
    lab: Front


def bench(whole: bool = False, ambient_c: float = AMBIENT_C) -> gym.Env:
    soc, target_soc = (0, MAX_SOC) if whole else (START_SOC, TARGET_SOC)
    return nominal(ENV_ID, {"soc": soc, "target_soc": target_soc, "ambient_c": ambient_c})


def coolest_charge(steps: int) -> Episode:
    """The current, linear between a few knots, that goes from 10% to 90% in `steps` with the least warming."""
    env = bench()
    task = task_of(env)
    plant = plant_of(task.config, AMBIENT_C, 1.0, 1.0)

    def currents_a(knots_c: np.ndarray) -> np.ndarray:
        return saft.CAPACITY_AH * np.interp(np.linspace(0, _KNOTS - 1, steps), np.arange(_KNOTS), knots_c)

    def end(knots_c: np.ndarray) -> State:
        state = at_rest(plant, saft.TABLE, START_SOC)
        for current_a in currents_a(knots_c):
            state = charge_step(plant, saft.TABLE, state, current_a, np.inf).state
        return state

    found = minimize(
        lambda knots_c: end(knots_c).temperature_c,
        np.full(_KNOTS, (TARGET_SOC - START_SOC) * 3600 / (steps * DT_S)),
        method="SLSQP",
        bounds=[(0.1, MAX_RATE_C)] * _KNOTS,
        constraints={"type": "eq", "fun": lambda knots_c: 100 * (end(knots_c).soc - TARGET_SOC)},
        options={"ftol": 1e-4},
    )
    return episode(env, Replay(np.array([task.encode(each) for each in currents_a(found.x)])))


def experiments() -> Runs:
    def front(env: gym.Env, rates_c: tuple[float, ...]) -> Front:
        return front_of(env, rates_c, lambda rate_c: make_agent("mpc-ga", env, rate_c=rate_c))

    # The paper's charge at 3C begins at a very low SOC and ends at constant voltage, which takes a whole charge.
    env, whole = bench(), bench(whole=True)
    partial = front(env, RATES_C)
    return Runs(
        partial,
        front(whole, (2, 3, 4)),
        matched(env, coolest_charge(COOLEST_STEPS)),
        run(whole, "cccv", rate_c=MAX_RATE_C),
        yan_estimate.Runs(partial[yan_estimate.RATE_C].mpc.played.trace, yan_estimate.on_estimate(env)),
        yan_lab.experiments(),
    )


def _front_claims(runs: Runs) -> list[Claim]:
    slowest, *faster = (
        dominates(f"dominates_{c:g}c", "Fig. 8", f"from {c:g}C", pair.mpc) for c, pair in runs.front.items()
    )
    wholes = [pair.mpc for pair in runs.whole.values()]
    says = f"From {RATES_C[0]:g}C, MPC is about as good as CC-CV"
    return [
        slowest._replace(key="similar", says=says, condition=near(0, 3)),
        *faster,
        dominates("dominates_whole", "Fig. 8", "the least of 2, 3 and 4C on a whole charge", *wholes),
        Claim(
            "room",
            "Fig. 8",
            "Some profile is cooler than CC-CV in the same time",
            f"warming saved by the best profile found for {COOLEST_STEPS * DT_S / 60:g} min",
            runs.coolest.saving_percent(),
            "%",
            above(CLEARLY_PERCENT),
        ).given(sound(runs.coolest.played)),
        Claim(
            "too_hot",
            "5.3",
            f"Faster than {RATES_C[-1]:g}C, the cell cannot be kept below 40 °C",
            f"peak of a whole charge under CC-CV at {MAX_RATE_C:g}C",
            runs.fastest["peak_c"][-1],
            "°C",
            above(MAX_TEMPERATURE_C - 0.1),  # the agent eases off just short of the limit
        ),
    ]


def _three_c_claims(pair: Pair) -> list[Claim]:
    third, clearly = len(pair.cccv["time_s"]) // 3, CLEARLY_PERCENT / 100
    (first_a, middle_a), (cccv_first_a, cccv_middle_a) = (
        [trace["current_a"][rows].mean() for rows in (slice(1, _FIRST_STEPS + 1), slice(third, 2 * third))]
        for trace in (pair.mpc.played.trace, pair.cccv)
    )
    return [
        Claim(
            "starts_lower",
            "Fig. 9",
            "At 3C, MPC starts with less current",
            "its mean current in the first 2 min, against that of CC-CV",
            first_a,
            "A",
            below((1 - clearly) * cccv_first_a),
        ).given(sound(pair.mpc.played)),
        # Any charge that is 5% ahead of CC-CV draws more than that, a constant current too.
        Claim(
            "middle_higher",
            "Fig. 9",
            "Its current then rises, above that of CC-CV",
            "its mean in the middle third, against CC-CV's and its own in the first 2 min",
            middle_a,
            "A",
            above((1 + clearly) * max(cccv_middle_a, first_a)),
        ).given(sound(pair.mpc.played)),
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


def claims(runs: Runs) -> list[Claim]:
    simulated = _front_claims(runs) + _three_c_claims(runs.whole[3])
    return simulated + yan_estimate.claims(runs.estimate) + yan_lab.claims(runs.lab)


def report(runs: Runs) -> Report:
    cccv, mpc = runs.whole[3].cccv, runs.whole[3].mpc.played.trace
    notes = [
        "A negative saving means that MPC warms the cell more than a CC-CV charge as fast as itself. On a whole "
        "charge, it saves {:.1f}%, {:.1f}% and {:.1f}% from 2, 3 and 4C.".format(
            *(pair.mpc.saving_percent() for pair in runs.whole.values())
        ),
        "At 3C, CC-CV takes {:.1f} min and warms the cell by {:.2f} K. MPC takes {:.1f} min and warms it by "
        "{:.2f} K.".format(*point_of(cccv), *point_of(mpc)),
        "The paper gives its fronts only as a figure, prints no span of SOC, and only plots the cell's elements. We "
        "use NREL's measurements of that cell. The fronts run from 10% to 90%; a whole charge, as at 3C, runs from "
        "empty to 98%.",
        "Section 2.4 names several filters and no sensors. Ours is an EKF, with 5 mV of noise and a current sensor "
        "that reads 0.02C too much. That charge runs from 10% to 90%, and ends by the true SOC.",
        "Section 5.4 runs on our model of an A123 LiFePO4 cell of 2.6 Ah, not on the paper's real one of 2.3 Ah. The "
        "model's heat is all from its resistances. MPC's thermal network was trained on that A123's measured charges.",
        "The paper takes the warming at the end of the charge, by when a low last current has let the cell cool. At "
        "the peak, MPC saves {:.0f}%, {:.0f}%, {:.0f}% and {:.0f}% on LiFePO4 from 1, 1.5, 2 and 2.5C.".format(
            *(pair.mpc.saving_percent("peak_c") for pair in runs.lab.values())
        ),
    ]
    fronts = [front_charts(runs.front, "From 10% to 90%"), front_charts(runs.whole, "From empty to 98%")]
    three_c = charge_charts({"CC-CV": cccv, "MPC-GA": mpc}, saft.MAX_VOLTAGE_V)
    figures = {
        "fronts": draw("The Pareto fronts, as in figure 8", fronts),
        "3c": draw("CC-CV at 3C, and MPC along 1.05 times its SOC, as in figure 9", three_c),
        "estimate": yan_estimate.figure(runs.estimate),
        "lab": yan_lab.figure(runs.lab),
    }
    return Report("yan", "Yan et al. (2011): MPC fast charging", claims(runs) + _network_claims(), notes, figures)
