"""How far the members disagree about the anode, in the charges that a fast charger would try."""

from typing import NamedTuple

import numpy as np

from battgym.models.electrochemistry.ageing import FRESH, Plant, fresh_voltage
from battgym.models.electrochemistry.cells import Cells, stacked

AMBIENTS_C = {"cold": 5.0, "warm": 30.0}
_DT_S, _LONGEST_S, _SOCS = 10.0, 4 * 3600, (0.1, 0.8)
_RATES_C, _HOTTEST_C = np.linspace(0, 3, 61), 45.0


class AnodeSpread(NamedTuple):
    """In the fastest charge from 10 to 80% that keeps the best fit's anode at 0 V or above, at up to 3C and 45 °C."""

    ambient_c: float
    minutes: float
    deviation_v: float  # the members' standard deviation, at the moment when a tenth of them plate deepest
    lowest_v: float  # of any member
    current_a: np.ndarray  # by step
    anodes_v: np.ndarray  # by step and member, the best fit first


def anode_spread(cells: Cells, count: int, ambient_c: float) -> AnodeSpread:
    """`cells` has the best fit and `count` members. Each takes the best fit's currents, from the same voltage."""
    cell, members = cells.cell, np.arange(1 + count)
    plant = stacked(Plant(ambient_c, FRESH.cooling_w_per_m2_k))
    plants, tried_a = np.tile(plant, (len(members), 1)), _RATES_C * cell.capacity_ah
    states = cells.at_rest(plants, fresh_voltage(cell, cells.table, _SOCS[0]), members)
    missing_c = np.ptp(_SOCS) * (cell.full_x - cell.empty_x) * cell.anode_c_per_m2 * cell.area_m2
    rows: list[tuple[float, np.ndarray]] = []
    while missing_c > 0 and len(rows) < _LONGEST_S / _DT_S:
        tried = cells.step(np.tile(states[0], (len(tried_a), 1)), np.tile(plant, (len(tried_a), 1)), tried_a, _DT_S)
        rooms = tried.anode_v, cell.max_voltage_v - tried.voltage_v, _HOTTEST_C - tried.temperature_c
        current_a = min(np.interp(0, np.maximum.accumulate(-room), tried_a) for room in rooms)
        states, _, anode_v = cells.step(states, plants, current_a, _DT_S, members)
        missing_c -= current_a * _DT_S
        rows.append((current_a, anode_v))
    currents_a, anodes_v = map(np.array, zip(*rows, strict=True))
    deviation_v = anodes_v[np.quantile(anodes_v, 0.1, axis=1).argmin(), 1:].std(ddof=1)
    return AnodeSpread(
        ambient_c, len(rows) * _DT_S / 60, float(deviation_v), float(anodes_v.min()), currents_a, anodes_v
    )
