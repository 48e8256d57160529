"""Khan (2019): the three listings of appendix 1, the generic cell's discharge, and the same recipe as a charger.

Inside a listing the signs are the thesis's: a positive current discharges. In the traces it charges, as everywhere.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.special import expit

from battgym.agents.agent import Agent
from battgym.control.sdre import finite_horizon_riccati
from battgym.envs.task import Trace
from battgym.models.khan_cells import MIN_SOC, dual_rc_elements, dual_rc_ocv, generic_cell
from battgym.models.rc_cell import cell_step, terminal_voltage
from battgym.papers.charts import Chart, draw, level
from battgym.papers.claims import Claim, Premise, at_most
from battgym.papers.report import Report
from battgym.papers.runs import nominal, percent, run

DURATION_S, CAPACITY_AS = 10.0, 3600.0
TRACKING_PERCENT = 5.0  # what we take "tracks" to mean
FASTEST_CHARGE_A = 10.0  # 10C
_LISTED_CUBIC_V = 0.321 - 0.3201  # the listings' last coefficient of the OCV, less that of (2.3.1)
# Between the transients at both ends the law drifts slowly, so it is solved less often and extrapolated in between.
_TRANSIENT_S, _SOLVE_EVERY_S = 0.2, 0.02
_PACK_SERIES, _PACK_AH, _PACK_RATED_V = 2, 5.4, 7.2
_TRACKED_FROM_S = {"5 V": 0.1, "12 V": 3.0, "fuzzy": 1.0}


class Listing(NamedTuple):
    """The constants of one listing. `q` is the weight on and off the diagonal."""

    start: tuple[float, float, float]
    q: tuple[float, float]
    r: float
    final_weight: float
    dt_s: float
    output_current_a: float  # fixed in the output equation, whatever current the controller draws
    reference_v: Callable[[float], float]


def _fuzzy_v(time_s: float) -> float:
    return 12 * expit(time_s - 1.0001)


def _fuzzy(q_factor: float, r: float) -> Listing:
    return Listing((0.03, 0.03, 0.3), (q_factor * 10**11.3, q_factor * 75**5.3), r, 10, 0.1, 5, _fuzzy_v)


LISTINGS = {
    "5 V": Listing((0.03, 0.03, 0.02), (1e16, 1e14), 313e3, 1, 1e-3, 1, lambda time_s: 5.0),
    "12 V": Listing((0, 0, 0), (1e16, 1e14), 516e4, 1, 1e-3, 5, lambda time_s: 12.0),
    "fuzzy": _fuzzy(27.45 * 0.03, 0.433 * 678904),
}
FUZZY_OF_THE_TEXT = _fuzzy(1.354, 291580)  # section 4.3 prints other weights than its listing


class Runs(NamedTuple):
    listed: dict[str, Trace]
    fuzzy_of_the_text: Trace
    discharge: Trace
    charge: Trace


def run_listing(listing: Listing, solve_every_s: float = _SOLVE_EVERY_S) -> Trace:
    """Euler steps of the listing, up to the state at 10 s. With `solve_every_s=0`, every step solves its law."""
    steps, stride = round(DURATION_S / listing.dt_s), max(round(solve_every_s / listing.dt_s), 1)
    state, rows = np.array(listing.start, dtype=float), []
    solved_k, solved, drift = -1, np.zeros(4), np.zeros(4)
    for k in range(steps + 1):
        time_s, left_s, soc = k * listing.dt_s, (steps - k) * listing.dt_s, state[2]
        r0, r1, c1, r2, c2 = dual_rc_elements(soc)
        a, b = np.diag([-1 / (r1 * c1), -1 / (r2 * c2), 0]), np.array([1 / c1, 1 / c2, -1 / CAPACITY_AS])
        reference_v = listing.reference_v(time_s)
        if k < steps and (k % stride == 0 or min(time_s, left_s) < _TRANSIENT_S):
            law = _listed_law(listing, a, b, reference_v, left_s)
            solved_k, solved, drift = k, law, (law - solved) / (k - solved_k)
        law = solved + drift * (k - solved_k)
        current_a = law[3] - law[:3] @ state if k < steps else 0.0
        output_v = dual_rc_ocv(soc) + _LISTED_CUBIC_V * soc**3 - state[:2].sum() - r0 * listing.output_current_a
        rows.append((time_s, reference_v, output_v, -current_a, soc))
        state = state + listing.dt_s * (a @ state + b * current_a)
    return dict(zip(("time_s", "reference_v", "voltage_v", "current_a", "soc"), np.array(rows).T, strict=True))


def _listed_law(listing: Listing, a: np.ndarray, b: np.ndarray, reference_v: float, left_s: float) -> np.ndarray:
    """The gains, then the offset. Two quirks: both RC voltages get the reference, and (3.2.23) loses its A."""
    # All weights are divided by R, which changes no law.
    q, final = np.where(np.eye(3), *listing.q) / listing.r, listing.final_weight * np.eye(3) / listing.r
    gain = b @ finite_horizon_riccati(a, b, q, 1.0, final, left_s)
    feedback = np.outer(b, gain)
    steady = -np.linalg.solve((a - feedback).T, q @ [reference_v, reference_v, 0])
    return np.append(gain, b @ (steady - expm(-feedback.T * left_s) @ steady))


def generic_discharge(dt_s: float = 5.0) -> Trace:
    """Generic cells, as many as make figure 2.2's 7.2 V and 5.4 Ah, at 1C from full to nearly empty."""
    cell, soc, rc_v, rows = generic_cell(), 1.0, (0.0, 0.0, 0.0), []
    current_a = -cell.capacity_ah
    while soc >= MIN_SOC:
        cell_v = terminal_voltage(cell.table, 1.0, soc, rc_v, current_a)
        rows.append((_PACK_SERIES * cell_v, current_a * _PACK_AH / cell.capacity_ah, soc))
        soc, rc_v = cell_step(cell.table, cell.capacity_ah, 1.0, soc, rc_v, current_a, dt_s)
    columns = dict(zip(("voltage_v", "current_a", "soc"), np.array(rows).T, strict=True))
    return {"time_s": dt_s * np.arange(len(rows)), **columns}


def s_curve_charge(agent: str | Agent = "sdre") -> Trace:
    return run(nominal("BattCharge-SDRE-v0", {"reference": "fuzzy"}, cells_in_series=3), agent)


def experiments() -> Runs:
    listed = {name: run_listing(listing) for name, listing in LISTINGS.items()}
    return Runs(listed, run_listing(FUZZY_OF_THE_TEXT), generic_discharge(), s_curve_charge())


def _worst_error_percent(trace: Trace, from_s: float) -> float:
    errors_v = (trace["voltage_v"] - trace["reference_v"])[trace["time_s"] >= from_s]
    return 100 * np.abs(errors_v).max() / trace["reference_v"].max()


def _spike_ms(trace: Trace) -> float:
    over = trace["voltage_v"] > (1 + TRACKING_PERCENT / 100) * trace["reference_v"]
    return 1e3 * np.diff(trace["time_s"])[over[:-1]].sum()


def _tracking_claims(runs: Runs) -> list[Claim]:
    def tracks(key: str, where: str, says: str, name: str, weights: str = "", trace: Trace | None = None) -> Claim:
        measure = f"largest error from {_TRACKED_FROM_S[name]:g} s on, over the top reference{weights}"
        ours = _worst_error_percent(trace or runs.listed[name], _TRACKED_FROM_S[name])
        return Claim(key, where, says, measure, ours, "%", at_most(TRACKING_PERCENT))

    small, five = "Errors on the fuzzy reference are small", tracks("tracks_5v", "4.1", "The output tracks 5 V", "5 V")
    return [
        five,
        Claim(
            "spike",
            "4.1",
            "Its first spike lasts a few milliseconds",
            f"time spent over {TRACKING_PERCENT:g}% above 5 V",
            _spike_ms(runs.listed["5 V"]),
            "ms",
            at_most(10),
        ).given(five.as_premise("it tracks 5 V")),
        tracks("tracks_12v", "4.2", "The output tracks 12 V well in the last 7 s", "12 V"),
        tracks("tracks_fuzzy", "4.3", small, "fuzzy", ", with the listing's weights"),
        tracks("tracks_fuzzy_text", "4.3", small, "fuzzy", ", with the text's weights", runs.fuzzy_of_the_text),
    ]


def _charger_claims(listed: dict[str, Trace]) -> list[Claim]:
    says, found = "The controller can charge an EV's battery", []
    for name, trace in listed.items():
        key, peak_a = name.lower().replace(" ", ""), np.abs(trace["current_a"]).max()
        into_cell = f"largest current in the 1 Ah cell, {name} run"
        rises = Premise("the SOC rises", trace["soc"][-1] > trace["soc"][0])
        found += [
            Claim(f"current_{key}", "5.1", says, into_cell, peak_a, "A", at_most(FASTEST_CHARGE_A)).given(rises),
            Claim(f"soc_{key}", "5.1", says, f"final SOC, {name} run", trace["soc"][-1], "", at_most(1)).given(rises),
        ]
    return found


def claims(runs: Runs) -> list[Claim]:
    # Over the rise, not the 12 V: the cells at rest already show 11 V.
    error_v, rise_v = runs.charge["voltage_v"] - runs.charge["reference_v"], np.ptp(runs.charge["reference_v"])
    return [
        Claim(
            "generic",
            "Fig. 2.2",
            "Rated voltage of the generic battery",
            "mean voltage of a 1C discharge, with our parameters",
            runs.discharge["voltage_v"].mean(),
            "V",
            None,
            _PACK_RATED_V,
        ),
        *_tracking_claims(runs),
        *_charger_claims(runs.listed),
        Claim(
            "corrected",
            "1.3",
            "SDRE can make the terminal voltage follow a charging profile",
            "largest error of our agent sdre on three cells, over the rise of an S-curve to 12 V",
            percent(np.abs(error_v).max(), rise_v),
            "%",
            at_most(TRACKING_PERCENT),
        ),
    ]


def _charts(title: str, trace: Trace, in_minutes: bool = False, error_from_s: float = 0.0) -> list[Chart]:
    time, label = (trace["time_s"] / 60, "Time (min)") if in_minutes else (trace["time_s"], "Time (s)")
    wide = {"yscale": "symlog", "yticks": [-1e6, -1e3, 0, 1e3, 1e6]} if np.abs(trace["current_a"]).max() > 1e4 else {}
    voltage = Chart(label, "Voltage (V)", {"output": (time, trace["voltage_v"])}, title)
    rest = [
        Chart(label, "Charging current (A)", {"current": (time, trace["current_a"])}, title, {}, wide),
        Chart(label, "SOC (%)", {"SOC": (time, 100 * trace["soc"])}, title, {"full": level(time, 100)}),
    ]
    if "reference_v" not in trace:
        return [voltage, *rest]
    shown = trace["time_s"] >= error_from_s
    error = {"error": (time[shown], 1e3 * (trace["voltage_v"] - trace["reference_v"])[shown])}
    return [
        voltage._replace(guides={"reference": (time, trace["reference_v"])}),
        Chart(label, "Output less reference (mV)", error, f"From {error_from_s:g} s on" if error_from_s else title),
        *rest,
    ]


def report(runs: Runs) -> Report:
    notes = [
        "The listings are not chargers. They set the reference for the two RC voltages, not for the output, and they "
        "compute the output with a fixed 1 A or 5 A in place of the controller's current.",
        "The thesis shows its results only as figures, and prints no parameters for the generic battery.",
    ]
    listed = [_charts(name, trace, error_from_s=_TRACKED_FROM_S[name]) for name, trace in runs.listed.items()]
    charge = _charts("", runs.charge, True)
    figures = {
        "listings": draw("The three runs of appendix 1, as listed", listed),
        "generic": draw("The generic model, rated 7.2 V and 5.4 Ah, at 1C", [_charts("", runs.discharge, True)]),
        "charger": draw("The agent sdre, which tracks the terminal voltage of three cells", [charge[:2], charge[2:]]),
    }
    return Report("khan", "Khan (2019): SDRE charging", claims(runs), notes, figures)
