"""A picture of an ensemble: its anodes in two fast charges, and its band around each log."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from battgym.data._ensemble.anode import AnodeSpread
from battgym.data._ensemble.comparison import LogCheck
from battgym.data.cell_log import CellLog
from battgym.data.fitting.plot import _FITTED, _MEASURED, _save, _title
from battgym.files import PathLike

_BAND: dict[str, Any] = {"color": "C0", "alpha": 0.25, "lw": 0}
_MOST_POINTS = 4000


def save_ensemble_plot(
    spreads: Mapping[str, AnodeSpread], checks: Sequence[tuple[CellLog, LogCheck]], fitted: int, path: PathLike
) -> None:
    """The first `fitted` of the logs are those of the fit."""
    figure = Figure(figsize=(13, 2.5 * (1 + len(checks))), layout="constrained")
    axes = figure.subplots(1 + len(checks), 3)
    for own, (name, spread) in zip(axes[0, 1:], spreads.items(), strict=True):
        minutes = np.linspace(0, spread.minutes, len(spread.current_a) + 1)[1:]
        axes[0, 0].plot(minutes, spread.current_a, color="C0" if name == "cold" else "C3", label=name)
        own.plot(minutes, 1e3 * spread.anodes_v[:, 1:], color="C0", alpha=0.25, lw=0.6)
        own.plot(minutes, 1e3 * spread.anodes_v[:, 0], color="k", label="best fit")
        own.set(xlabel="time (min)", ylabel="each member's anode (mV)")
        own.set_ylim(1e3 * spread.lowest_v - 5, min(own.get_ylim()[1], 1e3 * max(-2 * spread.lowest_v, 0.06)))
        own.legend(fontsize=8, loc="upper right")
        _title(own, f"{name}, {spread.ambient_c:g} °C: uncertain by {1e3 * spread.deviation_v:.0f} mV")
    axes[0, 0].set(xlabel="time (min)", ylabel="current (A)", ylim=(0, None))
    axes[0, 0].legend(fontsize=8)
    _title(axes[0, 0], "the best fit's fastest charges")
    for k, (row, (log, check)) in enumerate(zip(axes[1:], checks, strict=True)):
        _draw_log(row, log, check, "fitted" if k < fitted else "not fitted")
    _save(figure, path)


def _draw_log(row: Sequence[Axes], log: CellLog, check: LogCheck, role: str) -> None:
    voltage, error, anode = row
    shown = slice(None, None, len(log.time_s) // _MOST_POINTS + 1)
    minutes, measured_v, band_v = log.time_s[shown] / 60, log.voltage_v[shown], check.voltage_band_v[shown]
    best_v, anode_v, judged = check.best.voltage_v[shown], check.best.anode_v[shown], check.judged[shown]
    voltage.plot(minutes, measured_v, label="measured", **_MEASURED)
    voltage.plot(minutes, best_v, label="best fit", **_FITTED)
    voltage.fill_between(minutes, best_v - band_v, best_v + band_v, label="band", **_BAND)
    voltage.set_ylim(measured_v.min() - 0.1, measured_v.max() + 0.1)
    voltage.legend(fontsize=8, loc="lower center", ncols=3)

    miss_mv = 1e3 * (measured_v - best_v)
    error.fill_between(minutes, -1e3 * band_v, 1e3 * band_v, **_BAND)
    error.plot(minutes, miss_mv, color="0.7", lw=0.7)
    error.plot(minutes, np.where(judged, miss_mv, np.nan), color="k", lw=0.9, label="under load")
    reach_mv = 1.3 * np.quantile(np.maximum(np.abs(miss_mv), 1e3 * band_v)[judged] if judged.any() else 50.0, 0.98)
    error.set_ylim(-reach_mv, reach_mv)
    error.legend(fontsize=8, loc="lower center")

    if log.anode_v is not None:
        anode.plot(minutes, 1e3 * log.anode_v[shown], **_MEASURED)
    anode.plot(minutes, 1e3 * anode_v, **_FITTED)
    anode.fill_between(minutes, *(1e3 * (anode_v + side * check.anode_band_v[shown]) for side in (-1, 1)), **_BAND)
    anode.axhline(0, color="C3", ls="--", lw=0.8)
    anode.set_ylim(max(min(anode.get_ylim()[0], -20), -200), 300)
    _title(voltage, log.name)
    _title(error, f"{role}: {1e3 * check.voltage_rms_v:.1f} mV RMS, {check.share_in_band:.0%} in the band")
    _title(anode, "not measured" if check.anode_rms_v is None else f"{1e3 * check.anode_rms_v:.1f} mV RMS")
    for axes, label in zip(row, ("voltage (V)", "measured − best fit (mV)", "anode (mV)"), strict=True):
        axes.set(xlabel="time (min)", ylabel=label)
