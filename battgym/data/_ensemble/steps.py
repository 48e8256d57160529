"""A log as the steps in which the model replays it, and how much each of its rows can tell."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from battgym.data._ensemble.parameters import Prior
from battgym.data.cell_log import CellLog
from battgym.data.notices import notify
from battgym.models.electrochemistry.design import GRID, REFERENCE_C
from battgym.models.jit import kernel

IDLE_C = 0.01  # below this C-rate the cell rests
COARSE = 20.0, 3.0  # the `finest_s` and `stretch` of a quick replay
_STEP_S_AT_1C, _SHORTEST_S, _LONGEST_S = 10.0, 2.0, 60.0
_MOST_PARTS = 2000  # of one row, however long a gap in the log is
_STEADY_K = 0.05  # a temperature that moves less is a chamber's set point
_INDEPENDENT_S = 600.0  # at 1C, the model's errors are taken to be unrelated only this far apart
_STEEP_SOC = 0.1
_WALL_V, _WALL_SOC = 0.1, 0.03  # a resting voltage that rises by so much over so little of the SOC ends in a wall
_FINER_SOC, _FINER = 0.15, 16  # so near a wall, the model is stable only in steps that are this much shorter


class Steps(NamedTuple):
    """The first three have an entry for each step. The others have one for each point at which the log is read."""

    dt_s: np.ndarray
    current_a: np.ndarray
    temperature_c: np.ndarray  # of the cell at the step's start; NaN where the model must find it
    ends: np.ndarray  # the step that ends there
    rows: np.ndarray  # the log's row
    voltage_v: np.ndarray
    evidence: np.ndarray  # the share of one independent measurement that it is worth


def cell_temperature_c(log: CellLog) -> np.ndarray | None:
    """None if the log has none, or only that of the air."""
    return None if log.temperature_c is None or np.ptp(log.temperature_c) < _STEADY_K else log.temperature_c


def air_c(log: CellLog, given_c: float | None) -> float:
    """The temperature around the cell. A cell is mostly a little above it."""
    if given_c is not None:
        return given_c
    if log.temperature_c is not None:
        return float(np.quantile(log.temperature_c, 0.2))
    notify(f"{log.name} has no temperature, so air at {REFERENCE_C:g} °C was assumed; give ambient_c=")
    return REFERENCE_C


def durations_s(log: CellLog) -> np.ndarray:
    return np.diff(log.time_s, prepend=log.time_s[0])


def charge_ah(log: CellLog) -> np.ndarray:
    return np.cumsum(log.current_a * durations_s(log)) / 3600


def steps_of(log: CellLog, prior: Prior, finest_s: float = 0.0, stretch: float = 1.0) -> Steps:
    """By default every row is a point. With `finest_s`, rows of a steady current are merged, as are those so close."""
    capacity_ah = prior.design.capacity_ah
    rate_c = np.maximum(np.abs(log.current_a) / capacity_ah, 1e-9)
    limits_s = stretch * np.clip(_STEP_S_AT_1C / rate_c, _SHORTEST_S, _LONGEST_S)
    limits_s[_soc_from_wall(log, prior) < _FINER_SOC] /= _FINER
    is_point = np.ones(len(rate_c), bool)
    if finest_s:
        _merge(log.time_s, log.current_a / capacity_ah, limits_s, finest_s, is_point)
    rows = np.flatnonzero(is_point)
    firsts, row_s = np.append(0, rows[:-1] + 1), np.maximum(durations_s(log), 1e-3)
    span_s = np.add.reduceat(row_s, firsts)
    current_a, mean_v = (np.add.reduceat(each * row_s, firsts) / span_s for each in (log.current_a, log.voltage_v))
    is_steady = np.abs(current_a - log.current_a[rows]) <= 0.02 * np.abs(current_a) + 1e-3 * capacity_ah
    parts = np.minimum(np.ceil(span_s / limits_s[rows] - 0.05), _MOST_PARTS).clip(1).astype(int)
    dt_s = np.repeat(span_s / parts, parts)
    warmth_c, starts_s = cell_temperature_c(log), np.cumsum(dt_s) - dt_s
    return Steps(
        dt_s,
        np.repeat(current_a, parts),
        np.full(len(dt_s), np.nan) if warmth_c is None else np.interp(starts_s, np.cumsum(row_s), warmth_c),
        np.cumsum(parts) - 1,
        rows,
        np.where(is_steady, log.voltage_v[rows], mean_v),
        _evidence(log, prior, rows, current_a),
    )


@partial(kernel, allocates=False)
def _merge(time_s: Any, rate_c: Any, limits_s: Any, finest_s: float, is_point: Any) -> None:
    """Steps start short after a change of current, and grow."""
    start_s, changed_s, level_c = time_s[0], time_s[0], rate_c[1]
    for k in range(1, len(time_s) - 1):
        changes = abs(rate_c[k + 1] - level_c) > 0.02 * abs(level_c) + 1e-3
        longest_s = finest_s if changes else max(finest_s, min(limits_s[k], 0.5 * (time_s[k] - changed_s)))
        is_point[k] = time_s[k + 1] - start_s > 1.25 * longest_s
        if abs(rate_c[k + 1] - rate_c[k]) > 0.1:
            changed_s = time_s[k]
        if is_point[k]:
            start_s, level_c = time_s[k], rate_c[k + 1]


def away_from_empty(log: CellLog, prior: Prior) -> np.ndarray:
    """For each row, from 1 down to 0 on the steep end of a discharge, which says little about charging."""
    knee_v, held_ah = np.interp(_STEEP_SOC, GRID, prior.rest_v), charge_ah(log)
    by_voltage = (log.voltage_v - knee_v) / 0.1 + 1
    by_charge = (held_ah - held_ah.min()) / (_STEEP_SOC * prior.held_ah) - 1.5
    return np.clip(np.maximum(by_voltage, by_charge), 0, 1)


def _soc_from_wall(log: CellLog, prior: Prior) -> np.ndarray:
    """For each row, the charge between it and the nearest row at the wall in which an LFP cell's curve ends."""
    at_wall = log.voltage_v > prior.design.max_voltage_v - _WALL_V
    if prior.rest_v[-1] - np.interp(1 - _WALL_SOC, GRID, prior.rest_v) < _WALL_V or not at_wall.any():
        return np.full(len(at_wall), np.inf)
    flown = np.cumsum(np.abs(log.current_a) * durations_s(log)) / (3600 * prior.held_ah)
    last = np.maximum.accumulate(np.where(at_wall, flown, -np.inf))
    following = np.minimum.accumulate(np.where(at_wall, flown, np.inf)[::-1])[::-1]
    return np.minimum(flown - last, following - flown)


def away_from_wall(log: CellLog, prior: Prior) -> np.ndarray:
    """For each row, from 1 down to 0 at that wall, where the least error in the charge is a large one in volts."""
    return np.minimum(_soc_from_wall(log, prior) / _WALL_SOC, 1) ** 2


def _evidence(log: CellLog, prior: Prior, rows: np.ndarray, current_a: np.ndarray) -> np.ndarray:
    """It grows with time and with charge. Near empty, a rest counts little and a discharge next to nothing."""
    span_s, rate_c = np.minimum(np.diff(log.time_s[rows], prepend=-np.inf), 120.0), current_a / prior.design.capacity_ah
    share = np.maximum(
        away_from_empty(log, prior)[rows], np.select([rate_c < -IDLE_C, rate_c > IDLE_C], [1e-3, 1], 0.4)
    )
    share *= np.maximum(away_from_wall(log, prior)[rows], 0.02)
    return share * span_s / _INDEPENDENT_S * (0.25 + np.abs(rate_c))
