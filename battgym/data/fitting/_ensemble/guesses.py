"""Where the search begins: the capacity, and each log's first state of charge, by the prior's resting voltage."""

from collections.abc import Sequence

import numpy as np

from battgym.data._ensemble.parameters import Prior
from battgym.data._ensemble.steps import charge_ah, durations_s
from battgym.data.cell_log import CellLog
from battgym.models.electrochemistry.design import GRID

_POINTS = 150
_SOCS = np.linspace(0, 1, 101)
_MOST_OHM_AH = 0.6  # a cold cell at 1C


def line_up(log: CellLog, prior: Prior, held_ah: float) -> tuple[float, float]:
    """The first SOC at which the resting voltage and one resistance best explain the log, and the mean error left."""
    effort = np.cumsum(durations_s(log) * (np.abs(log.current_a) / held_ah + 0.05))
    rows = np.searchsorted(effort, np.linspace(0, effort[-1], _POINTS, endpoint=False))
    soc, rate_c = _SOCS[:, None] + charge_ah(log)[rows] / held_ah, log.current_a[rows] / held_ah
    over_v = log.voltage_v[rows] - np.interp(soc, GRID, prior.rest_v)
    ohm_ah = np.clip(over_v @ rate_c / max(rate_c @ rate_c, 1e-12), 0, _MOST_OHM_AH)
    beyond = np.maximum(np.abs(soc - 0.5) - 0.5, 0)  # past either end, where the curve is held
    errors_v = (np.abs(over_v - ohm_ah[:, None] * rate_c) + 3 * beyond).mean(axis=1)
    return float(_SOCS[errors_v.argmin()]), float(errors_v.min())


def likely_capacity_ah(logs: Sequence[CellLog], prior: Prior) -> float:
    """The nominal capacity at which the prior's resting voltage best follows the logs."""
    spans_ah = [np.ptp(charge_ah(log)) for log in logs]
    tried_ah = np.geomspace(0.8 * np.median(spans_ah), 20 * max(spans_ah), 120) if max(spans_ah) else [prior.held_ah]
    # Logarithms let most logs outvote one of another cell. Where the logs cannot tell, the prior's own size wins.
    misfits = [
        sum(np.log(line_up(log, prior, each)[1] + 0.005) for log in logs) + 0.1 * abs(np.log(each / prior.held_ah))
        for each in tried_ah
    ]
    return float(tried_ah[np.argmin(misfits)] / prior.held_ah * prior.design.capacity_ah)
