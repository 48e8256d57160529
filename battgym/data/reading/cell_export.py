"""`read_cell_log`: a cell's log from a tester's export."""

import numpy as np

from battgym.data.cell_log import CellLog
from battgym.data.reading.clock import CLOCKS, SECONDS, in_order, read_clock, report_assumed
from battgym.data.reading.counter import (
    COUNTERS,
    counted_ratio,
    read_counter,
    unit_for,
    unlogged_current_a,
    unrounded_current_a,
)
from battgym.data.reading.current_sign import SIGNS, charging_current_a
from battgym.data.reading.headers import Quantity, plain
from battgym.data.reading.layout import Choice
from battgym.data.reading.table import Table, read_table
from battgym.data.reading.temperature import read_celsius
from battgym.data.reading.vocabulary import ANODE, CHANNEL, CURRENT, MODE, STEP, TEMPERATURE, TESTERS, TIME, VOLTAGE
from battgym.errors import InputError, unknown
from battgym.files import PathLike
from battgym.progress import Activity

_MAX_VOLTAGE_V = 1500.0
_USUAL_ANODE_V = (-0.05, 1.0)


@Activity("reading the cell's log")
def read_cell_log(
    path: PathLike,
    *,
    time_column: Choice = None,
    current_column: Choice = None,
    voltage_column: Choice = None,
    temperature_column: Choice = None,
    time_unit: str | None = None,
    current_unit: str | None = None,
    voltage_unit: str | None = None,
    temperature_unit: str | None = None,
    positive_current: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    channel: str | int | None = None,
    anode_column: Choice = None,
    anode_unit: str | None = None,
) -> CellLog:
    """Read a tester's export from a text, Excel, MATLAB, Parquet or Neware file. Its time then starts at 0.

    Keywords are needed only where the file leaves a doubt, and the error then names the one to give. A column is
    given by its name or its number from 1, and a unit that is given overrules the header's.

    Args:
        temperature_column: Also "none", to leave the temperature out.
        time_unit: s, ms, min, h or d. Of a time like 12:34, it is the unit of the first part.
        current_unit: A, mA or uA.
        voltage_unit: V or mV.
        temperature_unit: C, K or F.
        positive_current: "charge" or "discharge", as the file has it. By default the file tells.
        day_first: Whether 01/02/2024 is in February.
        sheet: The name of a workbook's sheet, or of a MATLAB struct or matrix.
        encoding: That of a text file.
        decimal: "." or ",".
        channel: The cell to read, where a column such as `Cell` or `Channel` shows several.
        anode_column: The anode's potential against a lithium reference electrode. It is never guessed.
        anode_unit: V or mV.
    """
    if positive_current not in (None, *SIGNS):
        raise unknown("positive_current", positive_current, SIGNS)
    if anode_column is None and anode_unit is not None:
        raise InputError("anode_unit= needs anode_column= too, since that column is never guessed")
    # The anode comes first, so that its column is not taken for the cell's voltage.
    required: dict[Quantity, Choice] = {} if anode_column is None else {ANODE: anode_column}
    required |= {TIME: time_column, CURRENT: current_column, VOLTAGE: voltage_column}
    optional: dict[Quantity, Choice] = {} if temperature_column == "none" else {TEMPERATURE: temperature_column}
    optional |= CLOCKS | dict.fromkeys((MODE, STEP, CHANNEL, *COUNTERS))
    table = read_table(path, required, optional, sheet=sheet, encoding=encoding, decimal=decimal)
    table = table.of_one(CHANNEL, "channel", channel)
    titles = set(map(plain, table.layout.titles))
    tester = next((each for each in TESTERS if each.titles <= titles), None)

    unit = table.unit(CURRENT, current_unit) or (tester and "A")
    current_a = CURRENT.converted(table.numbers(CURRENT), unit)
    voltage_v = _voltage_v(table, voltage_unit, bool(tester))
    seconds, is_assumed = read_clock(table, time_unit, day_first, tester and tester.time_unit)
    rows = table.complete_rows({TIME: seconds, CURRENT: current_a, VOLTAGE: voltage_v})
    seconds, rows = in_order(table, seconds, rows, day_first)
    time_s, current_a, voltage_v = seconds[rows] - seconds[rows[0]], current_a[rows], voltage_v[rows]

    # The counter settles one unit that the file does not state. If neither is stated, it can only bear out s and A.
    counter = read_counter(table, rows)
    ratio = counted_ratio(counter, time_s, current_a) if counter and counter.has_unit else None
    if unit is None:
        if (shown := unit_for(ratio, {"A": 1.0} if is_assumed else dict(CURRENT.scales))) is None:
            raise table.needs_unit(CURRENT)
        current_a = CURRENT.converted(current_a, shown)
    elif is_assumed:
        if (shown := unit_for(ratio, SECONDS)) is None:
            report_assumed(table)
        time_s = time_s * SECONDS[shown or "s"]

    current_a = charging_current_a(table, rows, time_s, current_a, voltage_v, counter, positive_current)
    current_a = unrounded_current_a(table, counter, time_s, current_a, voltage_v)
    unlogged_a = unlogged_current_a(table, rows, counter, time_s, current_a, voltage_v)
    temperature_c = None
    if temperature_column != "none":
        temperature_c = read_celsius(
            table, rows, time_s, temperature_unit, temperature_column is not None, bool(tester)
        )
    mean_a = current_a if unlogged_a is None else current_a + unlogged_a
    anode_v = None if anode_column is None else _anode_v(table, rows, time_s, anode_unit)
    return CellLog(table.name, time_s, mean_a, voltage_v, temperature_c, unlogged_a, anode_v)


def _anode_v(table: Table, rows: np.ndarray, time_s: np.ndarray, given: str | None) -> np.ndarray:
    anode_v = ANODE.converted(table.numbers(ANODE)[rows], table.unit(ANODE, given))
    if (known := ~np.isnan(anode_v)).sum() < len(rows) / 20:
        raise InputError(f"{table.where(None, ANODE)}: it has next to no values; leave anode_column= out")
    # Testers often read an auxiliary channel less often. But a long gap cannot be filled in.
    if (gaps_s := np.diff([time_s[0], *time_s[known], time_s[-1]])).max() > max(600, 3 * np.diff(time_s).max()):
        raise InputError(f"{table.where(None, ANODE)}: it has no value for {gaps_s.max():.0f} s; cut that part off")
    if not _USUAL_ANODE_V[0] < (usual_v := np.median(anode_v[known])) < _USUAL_ANODE_V[1] or not np.ptp(anode_v[known]):
        raise InputError(
            f"{table.where(None, ANODE)}: it stays near {usual_v:.3g} V, where an anode moves about 0.1 V above "
            "lithium; give anode_unit= (V, mV), or correct its sign or its reference"
        )
    return np.where(known, anode_v, np.interp(time_s, time_s[known], anode_v[known]))


def _voltage_v(table: Table, given: str | None, is_tester: bool) -> np.ndarray:
    values, unit = table.numbers(VOLTAGE), table.unit(VOLTAGE, given)
    # Nothing that is cycled stays under 100 mV, but 800 may be a pack's volts or an empty cell's millivolts.
    if unit is None and not is_tester and (values > 100).any():
        raise table.needs_unit(VOLTAGE)
    voltage_v = VOLTAGE.converted(values, unit)
    if (high := np.flatnonzero(np.abs(voltage_v) > _MAX_VOLTAGE_V)).size:
        raise InputError(
            f"{table.where(high[0], VOLTAGE)}: {voltage_v[high[0]]:g} V is no battery's voltage; "
            "give voltage_unit= or decimal="
        )
    return voltage_v
