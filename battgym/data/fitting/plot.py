"""A picture of a fitted cell against the logs that it was fitted to."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from battgym.data.cell_log import CellLog
from battgym.data.fitted_cell import FittedCell, LogFit
from battgym.errors import InputError
from battgym.files import PathLike, replacing

_MEASURED: dict[str, Any] = {"color": "0.6", "lw": 1.6}
_FITTED: dict[str, Any] = {"color": "C0", "lw": 0.7}


def save_fit_plot(cell: FittedCell, logs: Sequence[CellLog], path: PathLike) -> None:
    """The elements in the top row, and below it a row for each of `logs`, in the order of `cell.fits`."""
    figure = Figure(figsize=(12, 2.5 * (1 + len(logs))), layout="constrained")
    axes = figure.subplots(1 + len(logs), 3)
    _draw_elements(axes[0], cell)
    for row, log, fit in zip(axes[1:], logs, cell.fits, strict=True):
        _draw_log(row, cell, log, fit)
    _save(figure, path)


def _save(figure: Figure, path: PathLike) -> None:
    try:
        with replacing(path) as scratch, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
            figure.savefig(scratch, dpi=90)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text if len(text) < 45 else f"{text[:20]}...{text[-20:]}", loc="left", size=10, parse_math=False)


def _draw_elements(row: Sequence[Axes], cell: FittedCell) -> None:
    voltage, resistance, time_constant = row
    voltage.plot(cell.soc, cell.ocv_v, color="k")
    resistance.plot(cell.soc, 1e3 * cell.r0_ohm, color="k", label="R0")
    for pair in range(cell.rc_pairs):
        resistance.plot(cell.soc, 1e3 * cell.r_ohm[pair], label=f"pair {pair + 1}")
        time_constant.semilogy(cell.soc, cell.tau_s[pair])
    time_constant.set_ylim(cell.tau_s.min() / 4, cell.tau_s.max() * 4)
    if law := cell.temperature_law:
        for level_c, shade in zip(law.levels_c, np.linspace(0, 1, law.levels_c.size), strict=True):
            total_ohm = cell.at(level_c).total_ohm
            resistance.plot(
                cell.soc, 1e3 * total_ohm, "--", color=(shade, 0.2, 1 - shade), label=f"all, {level_c:.0f} °C"
            )
        resistance.set_yscale("log")
        _title(resistance, f"solid lines at {law.reference_c:g} °C")
        _title(time_constant, f"at {law.reference_c:g} °C")
    else:
        resistance.set_ylim(bottom=0)
    for axes, label in zip(row, ("open-circuit voltage (V)", "resistance (mΩ)", "time constant (s)"), strict=True):
        axes.set(xlabel="SOC", ylabel=label, xlim=(0, 1))
        for index, (low, high) in enumerate(cell.uncovered_soc):
            axes.axvspan(low, high, color="0.9", label=None if index else "no data")
    resistance.legend(fontsize=8, ncols=2 if law else 1)
    _title(voltage, cell.name)


def _draw_log(row: Sequence[Axes], cell: FittedCell, log: CellLog, fit: LogFit) -> None:
    voltage, error, temperature = row
    held_c = fit.ambient_c if log.temperature_c is None else None
    minutes, fitted_v = log.time_s / 60, cell.simulate(log, fit.start_soc, held_c)
    voltage.plot(minutes, log.voltage_v, label="measured", **_MEASURED)
    voltage.plot(minutes, fitted_v, label="fitted", **_FITTED)
    voltage.legend(fontsize=8, loc="lower center", ncols=2)
    error.plot(minutes, 1e3 * (fitted_v - log.voltage_v), **_FITTED)
    _title(voltage, log.name)
    _title(error, f"{1e3 * fit.voltage_rms_v:.1f} mV RMS")
    for axes, label in zip(row, ("voltage (V)", "fitted − measured (mV)", "temperature (°C)"), strict=True):
        axes.set(xlabel="time (min)", ylabel=label)
    if log.temperature_c is None:
        temperature.set_axis_off()
        return
    temperature.plot(minutes, log.temperature_c, **_MEASURED)
    if fit.ambient_c is not None:
        temperature.plot(minutes, cell.simulate_temperature(log, fit.start_soc, fit.ambient_c), **_FITTED)
    _title(temperature, "not fitted" if fit.ambient_c is None else f"{fit.temperature_rms_k:.2f} K RMS")
