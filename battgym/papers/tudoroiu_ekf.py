"""Tudoroiu et al. (2023), section 3.1: the EKF's SOC and its prediction of the voltage, on three cycles."""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from matplotlib.figure import Figure

from battgym.agents.agent import task_of
from battgym.baselines.soc_estimate.agents import Ekf
from battgym.envs.task import Trace
from battgym.papers.charts import Chart, Line, draw
from battgym.papers.claims import Claim, Premise, at_most, below
from battgym.papers.runs import nominal, rms, run
from battgym.papers.tudoroiu_narx import network_of
from battgym.tasks.soc_estimate import SETTLED_S, SocEstimation

ENV_ID, TRUE_SOC, GUESSED_SOC = "BattSOC-Estimate-v0", 0.8, 0.3
CYCLES = {"NEDC": ("nedc", "Fig. 5"), "FTP-75": ("ftp75", "Fig. 7b"), "WLTC": ("wltc3b", "Fig. 7e")}
NOISE = {"current_noise_c": 0.01, "voltage_noise_v": 0.005}  # as in the task
SMALL, LARGE = "NARX of 6 units", "NARX of 60 units"
_FOUND_POINTS = 1.0


class Runs(NamedTuple):
    """`guessing` goes by cycle and then by estimator. In `knowing`, the EKF starts on the true SOC of the NEDC."""

    guessing: dict[str, dict[str, Trace]]
    knowing: Trace


class PlainEkf(Ekf):
    """One correction for each reading, as in E13 to E15. The agent ekf iterates its first."""

    def reset(self) -> None:
        super().reset()
        self.predicted_v: list[float] = []

    def correct(self, measure: Any, voltage_v: float) -> None:
        self.predicted_v.append(measure(self.filter.mean[None]).item())
        self.filter.correct(measure, voltage_v, self.noise_v2)


def drive(cycle: str) -> gym.Env:
    """The nominal cell, with the task's sensor noise."""
    return nominal(ENV_ID, {"soc": TRUE_SOC, **NOISE}, cycle=cycle)


def filtered(env: gym.Env, first_soc: float, kind: type[PlainEkf] = PlainEkf) -> Trace:
    """With `predicted_v`: each voltage as the filter expected it, before it saw the reading. It never sees the last."""
    task = task_of(env)
    assert isinstance(task, SocEstimation)
    agent = kind(task, first_soc)
    return run(env, agent) | {"predicted_v": np.append(agent.predicted_v, np.nan)}


def experiments() -> Runs:
    def estimate(env: gym.Env) -> dict[str, Trace]:
        return {
            "EKF": filtered(env, GUESSED_SOC),
            "EKF, first step iterated": run(env, "ekf", soc=GUESSED_SOC),
            SMALL: run(env, "narx"),
            LARGE: run(env, "narx", model=network_of("soc")),
        }

    envs = {name: drive(cycle) for name, (cycle, _) in CYCLES.items()}
    return Runs({name: estimate(env) for name, env in envs.items()}, filtered(envs["NEDC"], TRUE_SOC))


def _error_points(trace: Trace) -> Line:
    """Each estimate arrives with the step after the observation that it is about."""
    return trace["time_s"][:-1], 100 * (trace["estimated_soc"][1:] - trace["soc"][:-1])


def _error_mv(trace: Trace) -> Line:
    return trace["time_s"][:-1], 1e3 * (trace["predicted_v"] - trace["voltage_v"])[:-1]


def _settled(*errors: Line) -> float:
    return rms(np.concatenate([error[time_s >= SETTLED_S] for time_s, error in errors]))


def claims(runs: Runs) -> list[Claim]:
    measure, ekfs = f"RMS error after {SETTLED_S:g} s", {name: each["EKF"] for name, each in runs.guessing.items()}

    def finds(key: str, where: str, says: str, trace: Trace) -> Claim:
        return Claim(key, where, says, measure, _settled(_error_points(trace)), "points", at_most(_FOUND_POINTS))

    def predicts(name: str, where: str, trace: Trace) -> Claim:
        says = f"The EKF predicts the voltage on {name}"
        against = f"{measure}, one step ahead, against half the sensor's noise"
        bound = at_most(1e3 * NOISE["voltage_noise_v"] / 2)  # which merely repeating the sensor cannot meet
        return Claim(f"ekf_voltage_{CYCLES[name][0]}", where, says, against, _settled(_error_mv(trace)), "mV", bound)

    def wins(key: str, who: str, how: str) -> Claim:
        narx, ekf = (_settled(*(_error_points(each[x]) for each in runs.guessing.values())) for x in (who, "EKF"))
        against = f"{measure} on the three cycles, against the EKF's: {who}, {how}"
        works = Premise("the EKF works", ekf <= _FOUND_POINTS)
        return Claim(key, "3.2.1", "NARX outperforms the EKF", against, narx, "points", below(ekf)).given(works)

    return [
        *(
            finds(f"ekf_{cycle}", where, f"From 30%, the EKF finds an SOC of 80% on {name}", ekfs[name])
            for name, (cycle, where) in CYCLES.items()
        ),
        finds("ekf_true_start", "Fig. 6c", "From the true SOC, it stays there on NEDC", runs.knowing),
        predicts("NEDC", "Fig. 6d", runs.knowing),
        predicts("FTP-75", "Fig. 7c", ekfs["FTP-75"]),
        predicts("WLTC", "Fig. 7f", ekfs["WLTC"]),
        wins("narx_60_wins", LARGE, "trained in open loop as there"),
        wins("narx_wins", SMALL, "trained to run free"),
    ]


def _soc_charts(name: str, traces: dict[str, Trace]) -> list[Chart]:
    ekf, time_s = traces["EKF"], traces["EKF"]["time_s"]
    found, true = {"EKF": (time_s[:-1], 100 * ekf["estimated_soc"][1:])}, {"true": (time_s, 100 * ekf["soc"])}
    errors = {who: _error_points(trace) for who, trace in traces.items()}
    far_off = {LARGE: errors.pop(LARGE)}
    return [
        Chart("Time (s)", "Current (A)", {"current": (time_s, ekf["current_a"])}, name),
        Chart("Time (s)", "SOC (%)", found, guides=true),
        Chart("Time (s)", "Error (points)", errors, settings={"ylim": (-7, 4)}, legend=name == "NEDC"),
        Chart("Time (s)", "Error (points)", far_off, LARGE),
    ]


def _voltage_charts(title: str, trace: Trace) -> list[Chart]:
    time_s = trace["time_s"][1:]  # the first prediction is only the guess
    predicted, true = {"predicted": (time_s, trace["predicted_v"][1:])}, {"true": (time_s, trace["voltage_v"][1:])}
    return [
        Chart("Time (s)", "Voltage (V)", predicted, title, true),
        Chart("Time (s)", "Predicted less true (mV)", {"error": _error_mv(trace)}, settings={"ylim": (-5, 5)}),
    ]


def figures(runs: Runs) -> dict[str, Figure]:
    socs = [_soc_charts(name, traces) for name, traces in runs.guessing.items()]
    voltages = [
        _voltage_charts("NEDC, from the true SOC", runs.knowing),
        *(_voltage_charts(f"{name}, from 30%", runs.guessing[name]["EKF"]) for name in ("FTP-75", "WLTC")),
    ]
    return {
        "ekf": draw("SOC estimation from a wrong guess, as in figures 5 and 7", list(zip(*socs, strict=True))),
        "ekf-voltage": draw(
            "The EKF's prediction of the voltage, as in figures 6 and 7", list(zip(*voltages, strict=True))
        ),
    }
