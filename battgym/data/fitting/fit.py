"""`fit_cell`: from measured logs to a cell that the charging tasks can use."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from battgym.data._ensemble.file import MOST_MEMBERS
from battgym.data.cell_file import TEMPERATURE_RANGE_C, LogFit
from battgym.data.cell_log import CellLog
from battgym.data.coverage import Coverage
from battgym.data.fitting import review
from battgym.data.fitting._ensemble.fit import fit_ensemble
from battgym.data.fitting.levels import Levels, find_levels
from battgym.data.fitting.placement import fit_circuit
from battgym.data.fitting.thermal_fit import fit_thermal
from battgym.data.notices import notify
from battgym.data.reading.cell_export import read_cell_log
from battgym.data.simulation import Drive, drive_of, respond_to, under_load_c
from battgym.errors import InputError, integer_in, number_in
from battgym.files import PathLike
from battgym.models.rc_cell import MAX_PAIRS
from battgym.progress import Activity

_MIN_ROWS = 30
_WIDE_K = 20.0


@Activity("fitting the cell")
def fit_cell(
    logs: CellLog | PathLike | Iterable[CellLog | PathLike],
    rc_pairs: int = 2,
    capacity_ah: float | None = None,
    *,
    soc: float | Sequence[float] | None = None,
    ambient_c: float | Sequence[float] | None = None,
    min_voltage_v: float | None = None,
    max_voltage_v: float | None = None,
    name: str | None = None,
    temperature_dependent: bool | None = None,
    like: Any = None,
    members: int = 64,
    seed: int = 0,
) -> Any:
    """Fit a cell to its logs: an equivalent circuit or, with `like`, an ensemble of electrochemical cells.

    The circuit is a `FittedCell`, with an open-circuit voltage, a series resistance, RC pairs and, given temperatures,
    a thermal model. The ensemble is a `CellEnsemble`, for the plating task.

    Args:
        logs: Logs of one cell, or their paths. For a circuit, each should start at or near rest.
        rc_pairs: 1, 2 or 3.
        capacity_ah: Of a circuit, the charge from SOC 0 to 1. By default the emptiest moment of the logs is SOC 0.
            Of an ensemble, the rating to which C-rates refer. By default it is estimated from the logs.
        soc: The SOC at the start of every log, or of each. By default the logs are lined up by their voltage, and
            their fullest moment is SOC 1.
        ambient_c: The air's temperature around every log, or each. By default it is fitted. A log that has no
            temperature is taken to be at this one.
        min_voltage_v: The cell's lower limit. By default the lowest voltage, rounded down to 0.1 V.
        max_voltage_v: Its upper limit. By default the highest voltage held for a minute, rounded up to 0.05 V.
        name: By default, that of the first log.
        temperature_dependent: Whether the elements depend on temperature. By default they do if the logs' mean
            temperatures differ by 7 K or more.
        like: A cell of the same chemistry, as the plating task's `cell=` takes it. It is the ensemble's prior, and
            gives the default voltage limits, between which the SOC runs.
        members: The number of cells in the ensemble, beside the best fit.
        seed: For the ensemble's search and its members.
    """
    if not isinstance(temperature_dependent, bool | None):
        raise InputError(f"temperature_dependent must be True, False or None, not {temperature_dependent!r}")
    pairs = integer_in("rc_pairs", rc_pairs, 1, MAX_PAIRS)
    capacity_ah = _optional("capacity_ah", capacity_ah, 1e-9, 1e6)
    min_voltage_v = _optional("min_voltage_v", min_voltage_v, 0, 2000)
    max_voltage_v = _optional("max_voltage_v", max_voltage_v, 0, 2000)
    logs = _as_logs(logs)
    socs_given = _per_log("soc", soc, logs, 0, 1)
    ambients_c = _per_log("ambient_c", ambient_c, logs, *TEMPERATURE_RANGE_C)
    name = logs[0].name if name is None else str(name)
    if like is not None:
        if pairs != 2 or temperature_dependent is not None:
            raise InputError("an ensemble has no use for rc_pairs= or temperature_dependent=; leave them or like= out")
        drawing = integer_in("members", members, 2, MOST_MEMBERS), integer_in("seed", seed, 0)
        limits_v = min_voltage_v, max_voltage_v
        return fit_ensemble(logs, like, capacity_ah, socs_given, ambients_c, limits_v, name, *drawing)
    if (members, seed) != (64, 0):
        raise InputError("a circuit has no use for members= or seed=; give like= to fit an ensemble")
    if any(log.anode_v is not None for log in logs):
        notify("a circuit has no anode, so the reference electrode was not used; give like= to fit a cell that has one")
    known_soc = None if soc is None else np.array(socs_given)

    drives = _drives(logs, ambients_c)
    currents_a = np.concatenate([log.current_a for log in logs])
    coverage = Coverage(under_load_c(drives), (float(currents_a.min()), float(currents_a.max())))
    levels = _levels(logs, drives, temperature_dependent)

    cell, start_soc = fit_circuit(logs, drives, levels, pairs, capacity_ah, known_soc)
    socs, heats_w, errors_v = [], [], []
    for log, drive, start in zip(logs, drives, start_soc, strict=True):
        response = respond_to(cell, drive, start)
        socs.append(response.soc)
        heats_w.append(response.heat_w)
        errors_v.append(float(np.sqrt(np.mean((response.voltage_v[drive.rows] - log.voltage_v) ** 2))))
    low_v, high_v = review.voltage_limits(cell, logs, min_voltage_v, max_voltage_v)
    heat = fit_thermal(logs, drives, heats_w, ambients_c)
    air: dict[int, tuple[float, ...]] = dict(heat.logs)
    for index, (log, drive) in enumerate(zip(logs, drives, strict=True)):
        if levels and log.temperature_c is None and drive.temperature_c is not None:
            air[index] = (float(drive.temperature_c[0]),)
    fitted = replace(
        cell,
        name=name,
        min_voltage_v=low_v,
        max_voltage_v=high_v,
        thermal=heat.thermal,
        fits=tuple(
            LogFit(log.name, float(np.clip(start_soc[index], 0, 1)), errors_v[index], *air.get(index, ()))
            for index, log in enumerate(logs)
        ),
        uncovered_soc=review.uncovered_soc(socs),
        coverage=coverage,
    )
    assumed = soc is None, capacity_ah is None, max_voltage_v is None
    for notice in review.notices(fitted, logs, review.unresolved_soc(socs, drives), *assumed):
        notify(notice)
    return fitted


def _optional(name: str, value: Any, low: float, high: float) -> float | None:
    return None if value is None else number_in(name, value, low, high)


def _per_log(name: str, given: Any, logs: Sequence[CellLog], low: float, high: float) -> Sequence[float | None]:
    if given is None:
        return [None] * len(logs)
    values = list(given) if isinstance(given, list | tuple) or np.ndim(given) == 1 else [given]
    if len(values) not in (1, len(logs)):
        raise InputError(f"{name}= has {len(values)} values for {len(logs)} logs; give one for all, or one for each")
    return [number_in(name, value, low, high) for value in values] * (len(logs) // len(values))


def _as_logs(given: Any) -> list[CellLog]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not items or not all(isinstance(item, CellLog | str | os.PathLike) for item in items):
        raise InputError("logs must be one or more paths, or logs from read_cell_log")
    logs = [item if isinstance(item, CellLog) else read_cell_log(item) for item in items]
    for log in logs:
        if (rows := np.unique(log.time_s).size) < _MIN_ROWS:
            raise InputError(f"{log.name} has {rows} distinct times, and a fit needs {_MIN_ROWS}; give a longer log")
        if log.voltage_v.min() <= 0:
            raise InputError(f"{log.name}: the voltage falls to {log.voltage_v.min():g} V; leave such rows out")
    return logs


def _drives(logs: Sequence[CellLog], ambients_c: Sequence[float | None]) -> list[Drive]:
    """A log that has no temperature is taken to be at that of its air."""
    pairs = zip(logs, ambients_c, strict=True)
    return [drive_of(log, ambient_c if log.temperature_c is None else None) for log, ambient_c in pairs]


def _levels(logs: Sequence[CellLog], drives: list[Drive], wanted: bool | None) -> Levels | None:
    """Where there are levels, this gives a temperature to each of `drives` that lacks one."""
    levels, span_c = find_levels(drives, wanted), under_load_c(drives)
    if levels is None and wanted is None and span_c and span_c[1] - span_c[0] > _WIDE_K:
        notify(
            f"the temperature runs from {span_c[0]:.0f} to {span_c[1]:.0f} °C within the logs, but hardly differs "
            "between them, so the elements were fitted as if it were steady; add a log at another temperature, or "
            "give temperature_dependent=True"
        )
    for index, log in enumerate(logs):
        if levels and drives[index].temperature_c is None:
            notify(f"{log.name} has no temperature, so {levels.reference_c:g} °C was assumed; give ambient_c=")
            drives[index] = drive_of(log, levels.reference_c)
    return levels
