"""A log against the cells of an ensemble: the best fit's error, and the band in which the log should lie."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from battgym._cores import count_cores
from battgym.data._ensemble.parameters import Prior
from battgym.data._ensemble.replay import Replayer, Response, Setting
from battgym.data._ensemble.steps import (
    COARSE,
    IDLE_C,
    away_from_empty,
    away_from_wall,
    cell_temperature_c,
    durations_s,
    steps_of,
)
from battgym.data.cell_file import LogFit
from battgym.data.cell_log import CellLog
from battgym.errors import InputError

BAND_DEVIATIONS, WITHIN_SHARE = 2.0, 0.9


class LogCheck(NamedTuple):
    """The figures are over the time under load, without the voltage's steep ends. The arrays are by row."""

    name: str
    start_soc: float
    voltage_rms_v: float  # of the best fit
    share_in_band: float
    anode_rms_v: float | None  # against a reference electrode
    judged: np.ndarray  # whether the row counts in the figures
    best: Response
    voltage_band_v: np.ndarray  # to either side of the best fit
    anode_band_v: np.ndarray

    @property
    def is_within_band(self) -> bool:
        """Whether it stays there for nine tenths of the time. A normal error would for 95%."""
        return self.share_in_band >= WITHIN_SHARE


def judged_s(log: CellLog, prior: Prior) -> np.ndarray:
    """For how long each row counts. Rests would dilute an error, and the steep ends would drown it."""
    rate_c = log.current_a / prior.design.capacity_ah
    loaded_s = durations_s(log) * (np.abs(rate_c) > IDLE_C)
    if not loaded_s.any():
        raise InputError(
            f"{log.name} never passes {IDLE_C:g}C of {prior.design.capacity_ah:.3g} Ah, so it shows the cell only at "
            "rest; leave it out, or correct current_unit= or capacity_ah="
        )
    kept_s = loaded_s * ((rate_c > 0) | (away_from_empty(log, prior) == 1)) * (away_from_wall(log, prior) == 1)
    return kept_s if kept_s.any() else loaded_s


def _rms(errors: np.ndarray, weights: np.ndarray) -> float:
    return float(np.sqrt(np.average(np.fmin(np.square(errors), 1e4), weights=weights)))


def log_fit(replayer: Replayer, log: CellLog, prior: Prior, setting: Setting) -> LogFit:
    best, weights = replayer.replay(steps_of(log, prior), setting), judged_s(log, prior)
    warmth_c = cell_temperature_c(log)
    heat_k = None if warmth_c is None else _rms(best.temperature_c - warmth_c, weights)
    return LogFit(log.name, setting.start_soc, _rms(best.voltage_v - log.voltage_v, weights), setting.ambient_c, heat_k)


def compared(cells: Sequence[Replayer], log: CellLog, prior: Prior, setting: Setting, error_v: float) -> LogCheck:
    """The first cell is the best fit. `error_v` is what the model gets wrong even on the logs that it was fitted to."""
    coarse, fine, weights = steps_of(log, prior, *COARSE), steps_of(log, prior, 2.0), judged_s(log, prior)
    best = cells[0].replay(steps_of(log, prior), setting)

    def response(member: Replayer) -> Response:
        return member.replay(fine, setting._replace(start_soc=member.start_soc(coarse, setting)))

    # Sums, so that a long log is not held once for each member.
    centre, squares = np.array(response(cells[0])[:2]), np.zeros((2, len(fine.rows)))
    with ThreadPoolExecutor(count_cores()) as pool:
        for each in pool.map(response, cells[1:]):
            squares += np.fmin(np.square(each[:2] - centre), 1.0)
    spreads_v = np.sqrt(squares / (len(cells) - 1))[:, np.searchsorted(fine.rows, np.arange(len(weights)))]
    band_v, miss_v = BAND_DEVIATIONS * np.hypot(spreads_v[0], error_v), best.voltage_v - log.voltage_v
    return LogCheck(
        log.name,
        setting.start_soc,
        _rms(miss_v, weights),
        float(np.average(np.abs(miss_v) <= band_v, weights=weights)),
        None if log.anode_v is None else _rms(best.anode_v - log.anode_v, weights),
        weights > 0,
        best,
        band_v,
        BAND_DEVIATIONS * spreads_v[1],
    )
