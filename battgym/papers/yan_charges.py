"""What Yan's experiments share: measuring a charge against CC-CV, and drawing it."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from scipy.optimize import brentq

from battgym.agents.agent import Agent
from battgym.agents.episode import Episode
from battgym.envs.task import Trace
from battgym.papers.charts import Chart, Line, less, level
from battgym.papers.claims import Claim, Premise, above
from battgym.papers.runs import episode, percent, run
from battgym.tasks.charge_mpc import MAX_RATE_C

ENV_ID = "BattCharge-MPC-v0"
CLEARLY_PERCENT = 1.0  # what we take "less" and "more" to mean, so that a tie cannot pass by rounding
_SLOWEST_C = 0.5


class Match(NamedTuple):
    """A charge, and the CC-CV charge that takes just as long, if there is one."""

    played: Episode
    rival: Trace | None

    def saving_percent(self, name: str = "temperature_c") -> float:
        """How much less the cell warms than under the rival. By "peak_c", it is how much less the peak rises."""
        if self.rival is None:
            return np.nan
        return 100 - percent(point_of(self.played.trace, name)[1], point_of(self.rival, name)[1])


class Pair(NamedTuple):
    """A CC-CV charge, and the MPC that follows its SOC with a lead."""

    cccv: Trace
    mpc: Match


Front = dict[float, Pair]  # by the rate of CC-CV


def point_of(trace: Trace, name: str = "temperature_c") -> tuple[float, float]:
    """Minutes, and the paper's measure of warming: the last temperature less the first."""
    return trace["time_s"][-1] / 60, trace[name][-1] - trace[name][0]


def sound(*charges: Episode) -> Premise:
    """A search that finds nothing falls back on CC-CV, which must not count as MPC."""
    return Premise("no limit is broken, no search fails", not any(x.violated or x.failed_solves for x in charges))


@lru_cache(maxsize=16)  # every search begins with the same two charges
def _cccv(env: gym.Env, hours: float) -> Trace:
    """By the inverse of the rate, in which the duration is nearly linear."""
    return run(env, "cccv", rate_c=1 / hours)


def cccv_lasting(env: gym.Env, duration_s: float) -> Trace | None:
    """It is searched for, since a chord across CC-CV's curved front would overstate its warming."""

    def late_s(hours: float) -> float:
        return _cccv(env, hours)["time_s"][-1] - duration_s

    ends = 1 / MAX_RATE_C, 1 / _SLOWEST_C
    return _cccv(env, brentq(late_s, *ends, rtol=1e-4)) if late_s(ends[0]) < 0 < late_s(ends[1]) else None


def matched(env: gym.Env, played: Episode) -> Match:
    return Match(played, cccv_lasting(env, played.trace["time_s"][-1]))


def front_of(env: gym.Env, rates_c: Sequence[float], mpc: Callable[[float], Agent]) -> Front:
    return {c: Pair(run(env, "cccv", rate_c=c), matched(env, episode(env, mpc(c)))) for c in rates_c}


def dominates(key: str, where: str, who: str, *matches: Match) -> Claim:
    """Judged by the match that saves least."""
    says, measure = "MPC's front dominates that of CC-CV", f"warming saved over CC-CV of equal duration, {who}"
    ours = float(np.min([each.saving_percent() for each in matches]))
    return Claim(key, where, says, measure, ours, "%", above(CLEARLY_PERCENT)).given(
        sound(*(x.played for x in matches))
    )


def front_charts(front: Front, title: str) -> list[Chart]:
    """The two fronts, and the gap between them, which is too small to see there."""

    def line(traces: list[Trace]) -> Line:
        minutes, rise_k = np.transpose([point_of(each) for each in traces])
        return minutes, rise_k

    pairs = front.values()
    fronts = {"CC-CV": line([each.cccv for each in pairs]), "MPC-GA": line([each.mpc.played.trace for each in pairs])}
    minutes = fronts["MPC-GA"][0]
    saved = {
        label: (minutes, np.array([each.mpc.saving_percent(name) for each in pairs]))
        for label, name in (("at the end", "temperature_c"), ("at the peak", "peak_c"))
    }
    tie = {"CC-CV": level(minutes, 0)}
    return [
        Chart("Duration (min)", "Warming (K)", fronts, title, marker="o"),
        Chart("Duration (min)", "Warming saved (%)", saved, "MPC-GA against CC-CV of equal duration", tie, marker="o"),
    ]


def charge_charts(charges: Mapping[str, Trace], limit_v: float) -> list[list[Chart]]:
    """Two charges, and then the second less the first."""

    def chart(label: str, name: str, scale: float = 1.0) -> Chart:
        lines = {who: (trace["time_s"] / 60, scale * trace[name]) for who, trace in charges.items()}
        return Chart("Time (min)", label, lines)

    def gap(label: str, of: Chart) -> Chart:
        return Chart("Time (min)", label, less({second: of.lines[second]}, of.lines[first]), f"{second} less {first}")

    first, second = charges
    soc, warmth = chart("SOC (%)", "soc", 100), chart("Temperature (°C)", "temperature_c")
    current, voltage = chart("Current (A)", "current_a"), chart("Voltage (V)", "voltage_v")
    held = {who: (np.repeat(x, 2)[1:-1], np.repeat(y[1:], 2)) for who, (x, y) in current.lines.items()}
    return [
        [current._replace(lines=held), soc, warmth],
        [
            voltage._replace(guides={"limit": level(voltage.lines[first][0], limit_v)}),
            gap("SOC (points)", soc),
            gap("Temperature (K)", warmth),
        ],
    ]
