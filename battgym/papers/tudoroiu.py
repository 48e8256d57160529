"""Tudoroiu et al. (2023): the EKF on three cycles, the three NARX networks, and then the motor."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from battgym.baselines.agent import task_of
from battgym.baselines.episode import play
from battgym.baselines.soc_estimation import Ekf
from battgym.baselines.surrogate_problems import PROBLEMS
from battgym.envs.soc_estimation import SETTLED_S, SocEstimation
from battgym.envs.task import Trace
from battgym.papers.charts import Chart, Line, draw
from battgym.papers.claims import Claim, at_most, below
from battgym.papers.report import Report
from battgym.papers.runs import SEED, nominal, rms, run
from battgym.papers.tudoroiu_motor import motor_tests
from battgym.surrogates import load_surrogate

ENV_ID, TRUE_SOC, GUESSED_SOC = "BattSOC-Estimate-v0", 0.8, 0.3
CYCLES = {"NEDC": ("nedc", "Fig. 5"), "FTP-75": ("ftp75", "Fig. 7b"), "WLTC": ("wltc3b", "Fig. 7e")}
# For each network: its section, the shipped model that stands for it, its published MSE, and that MSE's unit.
NETWORKS = {
    "soc": ("3.2.1", "soc/narx-open-loop", 2.79e-11, ""),
    "ocv": ("3.2.2", "ocv/narx", 1.14e-11, "V²"),
    "voltage": ("3.2.3", "voltage/narx", 1.03e-4, "V²"),
}
MSE_FACTOR = 10  # the data differ, so only the order of magnitude can be compared
_NAMES = {"soc": "SOC", "ocv": "OCV", "voltage": "terminal voltage"}


class _PlainEkf(Ekf):
    """One correction for each reading, as in E13 to E15. The agent ekf iterates its first."""

    def correct(self, measure: Any, voltage_v: float) -> None:
        self.filter.correct(measure, voltage_v, self.noise_v2)


def estimate(cycle: str) -> dict[str, Trace]:
    """Each estimator on the nominal cell, with the task's sensor noise."""
    noise = {each.name: each.default for each in SocEstimation(cycle=cycle).variables if "noise" in each.name}
    env = nominal(ENV_ID, {"soc": TRUE_SOC, **noise}, cycle=cycle)
    task = task_of(env)
    assert isinstance(task, SocEstimation)
    return {
        "EKF": play(env, _PlainEkf(task, GUESSED_SOC), SEED).trace,
        "EKF, first step iterated": run(env, "ekf", soc=GUESSED_SOC),
        "NARX": run(env, "narx"),
    }


def _error_points(trace: Trace) -> Line:
    """Each estimate arrives with the step after the observation that it is about."""
    return trace["time_s"][:-1], 100 * (trace["estimated_soc"][1:] - trace["soc"][:-1])


def _settled_points(*traces: Trace) -> float:
    return rms(np.concatenate([error[time_s >= SETTLED_S] for time_s, error in map(_error_points, traces)]))


def _estimator_claims(runs: dict[str, dict[str, Trace]]) -> list[Claim]:
    measure = f"RMS error after {SETTLED_S:g} s"
    claims = [
        Claim(
            f"ekf_{cycle}",
            where,
            f"From 30%, the EKF finds an SOC of 80% on {name}",
            measure,
            _settled_points(runs[name]["EKF"]),
            "points",
            at_most(1),
        )
        for name, (cycle, where) in CYCLES.items()
    ]
    narx, ekf = (_settled_points(*(each[who] for each in runs.values())) for who in ("NARX", "EKF"))
    against = f"{measure} of the agent narx on the three cycles, against the EKF's"
    return [*claims, Claim("narx_wins", "3.2.1", "NARX outperforms the EKF", against, narx, "points", below(ekf))]


def _estimator_figure(runs: dict[str, dict[str, Trace]]) -> Figure:
    def column(name: str, traces: dict[str, Trace]) -> list[Chart]:
        ekf = traces["EKF"]
        time_s = ekf["time_s"]
        found = {"EKF": (time_s, 100 * np.append(GUESSED_SOC, ekf["estimated_soc"][1:]))}
        errors = {who: _error_points(trace) for who, trace in traces.items()}
        return [
            Chart("Time (s)", "Current (A)", {"current": (time_s, ekf["current_a"])}, name),
            Chart("Time (s)", "SOC (%)", found, guides={"true": (time_s, 100 * ekf["soc"])}),
            Chart("Time (s)", "Error (points)", errors, settings={"ylim": (-6, 6)}),
        ]

    columns = [column(name, traces) for name, traces in runs.items()]
    return draw("SOC estimation from a guess of 30%, as in figures 5 and 7", list(zip(*columns, strict=True)))


def _network(problem: str) -> tuple[list[Claim], Chart, float]:
    """Its claims and its errors, and the one-step MSE of a linear model with the same regressors."""
    where, name, published, unit = NETWORKS[problem]
    setting, network = PROBLEMS[problem], load_surrogate(name)
    traces, (output,) = setting.traces(True, Path()), setting.outputs
    one_step = [network.predict(trace)[output] - trace[output] for trace in traces]
    free = [network.simulate(trace, setting.start)[output] - trace[output] for trace in traces]
    linear = [load_surrogate(f"{problem}/arx").predict(trace)[output] - trace[output] for trace in traces]

    def mse(errors: list[np.ndarray]) -> float:
        return rms(np.concatenate(errors)) ** 2

    says, bound = f"MSE of the {_NAMES[problem]} network", at_most(MSE_FACTOR * published)
    claims = [
        Claim(f"{problem}_{key}", where, says + how, measure, mse(errors), unit, bound, published)
        for key, how, measure, errors in (
            ("open_loop", "", "in open loop, fed the true past outputs", one_step),
            ("free_run", ", as an estimator", "in free run, fed its own outputs", free),
        )
    ]
    scale, time_s = (1e3 if unit else 100), traces[0]["time_s"][1:]
    lines = {"open loop": (time_s, scale * np.abs(one_step[0][1:])), "free run": (time_s, scale * np.abs(free[0][1:]))}
    label = f"Size of the error ({setting.unit})"
    return (
        claims,
        Chart("Time (s)", label, lines, f"The {_NAMES[problem]} network", settings={"yscale": "log"}),
        mse(linear),
    )


def reproduce() -> Report:
    runs = {name: estimate(cycle) for name, (cycle, _) in CYCLES.items()}
    network_claims, charts, linear_mses = zip(*map(_network, NETWORKS), strict=True)
    motor_claims, motor_figures = motor_tests()
    claims = [*_estimator_claims(runs), *(claim for each in network_claims for claim in each), *motor_claims]
    notes = [
        "The chapter's MSE comes from training in open loop, where the network is fed the true SOC of a second "
        f"before. No estimator has that, and with it a linear model reaches {linear_mses[0]:.2g} too. The free run "
        "starts from a guess of 50%.",
        "The cell, its currents and the sensors' noise are ours, and so are the networks, which are smaller than the "
        "chapter's 60 units. Those for OCV and voltage are trained for the free run. The PID's gains stand only in a "
        "figure, so the agent pid keeps its own, and its limits on the input.",
    ]
    figures = {
        "ekf": _estimator_figure(runs),
        "narx": draw("The three NARX networks on an unseen NEDC", [charts]),
        **motor_figures,
    }
    return Report("tudoroiu", "Tudoroiu et al. (2023): SOC estimation and the DC motor", claims, notes, figures)
