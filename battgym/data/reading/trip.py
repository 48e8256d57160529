"""`read_cycle`: a drive cycle from a published table or a logged trip."""

import numpy as np

from battgym.data.cycle import Cycle
from battgym.data.reading.clock import CLOCKS, in_order, read_clock, report_assumed
from battgym.data.reading.layout import Choice
from battgym.data.reading.motion import report_clashes, without_pauses, without_spikes
from battgym.data.reading.table import Table, read_table
from battgym.data.reading.vocabulary import GRADE, SPEED, TIME, VEHICLE
from battgym.errors import InputError, number_in
from battgym.files import PathLike
from battgym.progress import Activity

_MAX_SPEED_MPS, _REVERSE_MPS = 120.0, -0.3  # less than that is a sensor's noise at rest
_MAX_GRADE = 0.5
_MAX_DURATION_S = 366 * 86400.0


@Activity("reading the trip")
def read_cycle(
    path: PathLike,
    *,
    speed_unit: str | None = None,
    column: Choice = None,
    time_column: Choice = None,
    time_unit: str | None = None,
    step_s: float | None = None,
    grade_column: Choice = None,
    grade_unit: str | None = None,
    day_first: bool | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    vehicle: str | int | None = None,
    max_gap_s: float | None = None,
) -> Cycle:
    """Read time, speed and, if it is there, grade from a text, Excel, GPX, MATLAB or Parquet file.

    Keywords are needed only where the file leaves a doubt, and the error then names the one to give. A column is
    given by its name or its number from 1, and a unit that is given overrules the header's.

    Args:
        speed_unit: m/s, km/h, mph or kn.
        column: The column of speed.
        time_unit: s, ms, min, h or d. Of a time like 12:34, it is the unit of the first part.
        step_s: The time between rows, for a file that has no column of time.
        grade_unit: ratio (rise over run), %, deg or rad.
        day_first: Whether 01/02/2024 is in February.
        sheet: The name of a workbook's sheet, of a MATLAB struct or matrix, or such as "track 2".
        encoding: That of a text file.
        decimal: "." or ",".
        vehicle: The one to read, where a column such as `vehicle_id` shows several.
        max_gap_s: A longer gap in a moving trip is cut out, not bridged. By default a minute, or ten rows if more,
            and an hour where the file looks like a schedule.
    """
    step_s = None if step_s is None else number_in("step_s", step_s, 1e-6, 3600)
    max_gap_s = None if max_gap_s is None else number_in("max_gap_s", max_gap_s, 0, np.inf)
    required = {SPEED: column} if step_s else {TIME: time_column, SPEED: column}
    table = read_table(
        path,
        required,
        {GRADE: grade_column, VEHICLE: None, **CLOCKS},
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        otherwise={TIME: ", or step_s= if the file has no time"},
    ).of_one(VEHICLE, "vehicle", vehicle)
    if (unit := table.unit(SPEED, speed_unit)) is None:
        raise table.needs_unit(SPEED)
    speed_mps = SPEED.converted(table.numbers(SPEED), unit)
    if step_s:
        seconds = step_s * (table.lines - table.lines[0] if vehicle is None else np.arange(table.lines.size))
        rows = table.complete_rows({SPEED: speed_mps})
    else:
        seconds, is_assumed = read_clock(table, time_unit, day_first)
        if is_assumed:
            report_assumed(table)
        seconds, rows = in_order(table, seconds, table.complete_rows({TIME: seconds, SPEED: speed_mps}), day_first)
    rows = without_spikes(table, seconds, speed_mps, rows)
    _check(table, seconds, speed_mps, rows, unit)
    grade = _grade(table, grade_unit, seconds, rows)
    time_s, moment, repeats = np.unique(seconds[rows] - seconds[rows[0]], return_inverse=True, return_counts=True)
    firsts = np.cumsum(repeats) - repeats
    report_clashes(table, speed_mps, rows, firsts)
    speed_mps, grade = (np.bincount(moment, values) / repeats for values in (np.fmax(speed_mps[rows], 0), grade))
    return Cycle(table.name, without_pauses(table, time_s, speed_mps, rows[firsts], max_gap_s), speed_mps, grade)


def _check(table: Table, seconds: np.ndarray, speed_mps: np.ndarray, rows: np.ndarray, unit: str) -> None:
    if (wrong := rows[(speed_mps[rows] < _REVERSE_MPS) | (speed_mps[rows] > _MAX_SPEED_MPS)]).size:
        cure = "a cycle only goes forwards" if speed_mps[wrong[0]] < 0 else "check speed_unit= and column="
        cell = table.columns[SPEED].cells[wrong[0]]
        raise InputError(f"{table.where(wrong[0], SPEED)}: {cell} {unit} is no car's speed; {cure}, or empty that cell")
    if (duration_s := np.ptp(seconds[rows])) > _MAX_DURATION_S:
        raise InputError(f"{table.where(rows[-1])}: the trip lasts {duration_s / 86400:.0f} days; check time_unit=")


def _grade(table: Table, given: str | None, seconds: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Rise over run at `rows`."""
    if GRADE not in table.columns:
        return np.zeros(rows.size)
    values, unit = table.numbers(GRADE), table.unit(GRADE, given)
    if not (known := rows[~np.isnan(values[rows])]).size:
        return np.zeros(rows.size)
    as_angle = {"deg": np.radians(values), "rad": values}
    grade = np.tan(np.clip(as_angle[unit], -1, 1)) if unit in as_angle else values / (100 if unit == "%" else 1)
    if (steep := known[np.abs(grade[known]) > _MAX_GRADE]).size:
        raise InputError(
            f"{table.where(steep[0], GRADE)}: {values[steep[0]]:g} is too steep as {unit or 'rise over run'}; "
            f"give grade_unit= ({', '.join(GRADE.units)})"
        )
    return np.where(np.isnan(grade[rows]), np.interp(seconds[rows], seconds[known], grade[known]), grade[rows])
