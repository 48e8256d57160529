"""Khan (2019): the three listings of appendix 1, the generic cell's discharge, and the same recipe as a charger.

Inside a listing the signs are the thesis's: a positive current discharges. In the traces it charges, as everywhere.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.special import expit

from battgym.control.sdre import finite_horizon_riccati
from battgym.envs.task import Trace
from battgym.models.khan_cells import MIN_SOC, dual_rc_elements, dual_rc_ocv, generic_cell
from battgym.models.rc_cell import cell_step, terminal_voltage
from battgym.papers.charts import Chart, draw, level
from battgym.papers.claims import Claim, at_most
from battgym.papers.report import Report
from battgym.papers.runs import nominal, rms, run

DURATION_S, CAPACITY_AS = 10.0, 3600.0
TRACKING_PERCENT = 5.0  # what we take "tracks" to mean
FASTEST_CHARGE_A = 10.0  # 10C
_LISTED_CUBIC_V = 0.321 - 0.3201  # the listings' last coefficient of the OCV, less that of (2.3.1)
# Between the transients at both ends the law drifts slowly, so it is solved less often and extrapolated in between.
_TRANSIENT_S, _SOLVE_EVERY_S = 0.2, 0.02
_PACK_SERIES, _PACK_AH, _PACK_RATED_V = 2, 5.4, 7.2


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


def _worst_error_percent(trace: Trace, from_s: float) -> float:
    errors_v = (trace["voltage_v"] - trace["reference_v"])[trace["time_s"] >= from_s]
    return 100 * np.abs(errors_v).max() / trace["reference_v"].max()


def _spike_ms(trace: Trace) -> float:
    over = trace["voltage_v"] > (1 + TRACKING_PERCENT / 100) * trace["reference_v"]
    return 1e3 * np.diff(trace["time_s"])[over[:-1]].sum()


def _tracking_claims(runs: dict[str, Trace]) -> list[Claim]:
    def tracks(key: str, where: str, says: str, trace: Trace, from_s: float, weights: str = "") -> Claim:
        measure = f"largest error from {from_s:g} s on, over the top reference{weights}"
        return Claim(key, where, says, measure, _worst_error_percent(trace, from_s), "%", at_most(TRACKING_PERCENT))

    small = "Errors on the fuzzy reference are small"
    return [
        tracks("tracks_5v", "4.1", "The output tracks 5 V", runs["5 V"], 0.1),
        Claim(
            "spike",
            "4.1",
            "Its first spike lasts a few milliseconds",
            f"time spent over {TRACKING_PERCENT:g}% above 5 V",
            _spike_ms(runs["5 V"]),
            "ms",
            at_most(10),
        ),
        tracks("tracks_12v", "4.2", "The output tracks 12 V well in the last 7 s", runs["12 V"], 3),
        tracks("tracks_fuzzy", "4.3", small, runs["fuzzy"], 1, ", with the listing's weights"),
        tracks("tracks_fuzzy_text", "4.3", small, run_listing(FUZZY_OF_THE_TEXT), 1, ", with the text's weights"),
    ]


def _charger_claims(runs: dict[str, Trace]) -> list[Claim]:
    says, claims = "The controller can charge an EV's battery", []
    for name, trace in runs.items():
        key, peak_a = name.lower().replace(" ", ""), np.abs(trace["current_a"]).max()
        into_cell = f"largest current in the 1 Ah cell, {name} run"
        claims += [
            Claim(f"current_{key}", "5.1", says, into_cell, peak_a, "A", at_most(FASTEST_CHARGE_A)),
            Claim(f"soc_{key}", "5.1", says, f"final SOC, {name} run", trace["soc"][-1], "", at_most(1)),
        ]
    return claims


def _charts(title: str, trace: Trace, in_minutes: bool = False) -> list[Chart]:
    time, label = (trace["time_s"] / 60, "Time (min)") if in_minutes else (trace["time_s"], "Time (s)")
    reference = {"reference": (time, trace["reference_v"])} if "reference_v" in trace else {}
    wide = {"yscale": "symlog"} if np.abs(trace["current_a"]).max() > 1e4 else {}
    ticks = {"yticks": [-1e6, -1e3, 0, 1e3, 1e6]} if wide else {}
    return [
        Chart(label, "Voltage (V)", {"output": (time, trace["voltage_v"])}, title, reference),
        Chart(label, "Charging current (A)", {"current": (time, trace["current_a"])}, title, {}, wide | ticks),
        Chart(label, "SOC (%)", {"SOC": (time, 100 * trace["soc"])}, title, {"full": level(time, 100)}),
    ]


def reproduce() -> Report:
    runs = {name: run_listing(listing) for name, listing in LISTINGS.items()}
    discharge = generic_discharge()
    charge = run(nominal("BattCharge-SDRE-v0", {"reference": "fuzzy"}, cells_in_series=3), "sdre")
    claims = [
        Claim(
            "generic",
            "Fig. 2.2",
            "Rated voltage of the generic battery",
            "mean voltage of a 1C discharge, with our parameters",
            discharge["voltage_v"].mean(),
            "V",
            None,
            _PACK_RATED_V,
        ),
        *_tracking_claims(runs),
        *_charger_claims(runs),
        Claim(
            "corrected",
            "1.3",
            "SDRE can make the terminal voltage follow a charging profile",
            "RMS error of our agent sdre on three cells, along an S-curve to 12 V",
            100 * rms(charge["voltage_v"] - charge["reference_v"]) / charge["reference_v"].max(),
            "%",
            at_most(TRACKING_PERCENT),
        ),
    ]
    notes = [
        "The listings are not chargers. They set the reference for the two RC voltages, not for the output, and they "
        "compute the output with a fixed 1 A or 5 A in place of the controller's current.",
        "The thesis shows its results only as figures, and prints no parameters for the generic battery.",
    ]
    listed = [_charts(name, trace) for name, trace in runs.items()]
    figures = {
        "listings": draw("The three runs of appendix 1, as listed", listed),
        "generic": draw("The generic model, rated 7.2 V and 5.4 Ah, at 1C", [_charts("", discharge, True)]),
        "charger": draw(
            "The agent sdre, which tracks the terminal voltage of three cells", [_charts("", charge, True)]
        ),
    }
    return Report("khan", "Khan (2019): SDRE charging", claims, notes, figures)
