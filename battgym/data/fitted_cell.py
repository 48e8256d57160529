"""A cell that was fitted to measurements, and `load_cell`, which finds any cell."""

import os
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from battgym.data._ensemble.file import parsed
from battgym.data.cell_ensemble import CellEnsemble, ensemble_file
from battgym.data.cell_file import TEMPERATURE_RANGE_C, LogFit, read_cell, write_cell
from battgym.data.cell_log import CellLog
from battgym.data.coverage import Coverage, warn_outside
from battgym.data.notices import notify
from battgym.data.simulation import drive_of, respond_to, self_heated, steps_s, under_load_c, warm
from battgym.errors import InputError, number_in, unknown
from battgym.files import PathLike
from battgym.models.khan_cells import dual_rc_cell, generic_cell
from battgym.models.rc_cell import FIRST_PAIR, R0, Cell
from battgym.models.temperature_law import TemperatureLaw, table_at

CELLS = ("2rc", "generic", "3rc", "a123", "pan18650pf")
CELLS_FOLDER = Path(__file__).with_name("cells")


@dataclass(frozen=True, eq=False)
class FittedCell(Cell):
    """A `Cell` with the record of its fit. Within the ranges of `uncovered_soc` its elements are extrapolated.

    With a `temperature_law`, the elements and `table` are those at its reference temperature.
    """

    fits: tuple[LogFit, ...] = ()
    uncovered_soc: tuple[tuple[float, float], ...] = ()
    credit: str = ""
    coverage: Coverage | None = None
    temperature_law: TemperatureLaw | None = None

    @property
    def total_ohm(self) -> np.ndarray:
        """The resistance to a steady current."""
        return self.r0_ohm + self.r_ohm.sum(axis=0)

    @cached_property
    def heated_tables(self) -> tuple[np.ndarray, np.ndarray]:
        """The tables for equations that follow the temperature: under discharge, and under charge."""
        if (law := self.temperature_law) is None:
            return self.table, self.table
        return law.extend(self.table, charging=False), law.extend(self.table, charging=True)

    def at(self, temperature_c: float, charging: bool = False) -> "FittedCell":
        """This cell held at one temperature, whose elements depend on SOC alone. `charging` matters near empty."""
        temperature_c = number_in("temperature_c", temperature_c, *TEMPERATURE_RANGE_C)
        warn_outside(self, "temperature_c=", (temperature_c, temperature_c))
        if self.temperature_law is None:
            return self
        held = table_at(self.heated_tables[bool(charging)], temperature_c)
        r0_ohm, *pairs = (held.lookup(column, self.soc) for column in range(R0, FIRST_PAIR + 2 * self.rc_pairs))
        return replace(
            self,
            r0_ohm=r0_ohm,
            r_ohm=np.array(pairs[::2]),
            tau_s=np.array(pairs[1::2]),
            coverage=self.coverage and self.coverage._replace(temperature_c=(temperature_c, temperature_c)),
            temperature_law=None,
        )

    def simulate(self, log: CellLog, soc: float = 1.0, temperature_c: float | None = None) -> np.ndarray:
        """The terminal voltage under the current of `log`, from rest at `soc`.

        The cell is at the log's temperature, or else at `temperature_c` throughout.
        """
        soc, drive = number_in("soc", soc, 0, 1), drive_of(log, _optional_c("temperature_c", temperature_c))
        if self.temperature_law and drive.temperature_c is None:
            notify(
                f"{log.name} has no temperature, so cell {self.name!r} is held at "
                f"{self.temperature_law.reference_c:g} °C; temperature_c= says otherwise"
            )
        warn_outside(self, log.name, under_load_c([drive]), (log.current_a.min(), log.current_a.max()))
        return respond_to(self, drive, soc).voltage_v[drive.rows]

    def simulate_temperature(self, log: CellLog, soc: float = 1.0, ambient_c: float | None = None) -> np.ndarray:
        """The temperature under the current of `log`. Its first reading is the start and, by default, the air."""
        if self.thermal is None:
            raise InputError(without_heat(self))
        if ambient_c is None:
            if log.temperature_c is None:
                raise InputError(f"{log.name} has no temperature to start from; give ambient_c=")
            ambient_c = log.temperature_c[0]
        ambient_c = number_in("ambient_c", ambient_c, *TEMPERATURE_RANGE_C)
        start_c = ambient_c if log.temperature_c is None else float(log.temperature_c[0])
        soc, drive = number_in("soc", soc, 0, 1), drive_of(log)
        dt_s, air = steps_s(drive.time_s), (start_c, ambient_c, *self.thermal)
        if self.temperature_law is None:
            warmth_c = warm(dt_s, respond_to(self, drive, soc).heat_w, *air)
        else:
            warmth_c = self_heated(self.heated_tables, float(self.capacity_ah), soc, dt_s, drive.current_a, *air)
        warn_outside(self, log.name, under_load_c([drive._replace(temperature_c=warmth_c)]))
        return warmth_c[drive.rows]

    def start_soc(self, log: CellLog, temperature_c: float | None = None) -> float:
        """The SOC from which `simulate` comes closest to the voltage of `log`."""
        drive, best = drive_of(log, _optional_c("temperature_c", temperature_c)), 0.5

        def misfit(soc: float) -> float:
            return np.sum((respond_to(self, drive, soc).voltage_v[drive.rows] - log.voltage_v) ** 2)

        for reach in (0.5, 0.025, 0.001):
            best = float(min(np.clip(best + np.linspace(-reach, reach, 41), 0, 1), key=misfit))
        return best

    def save(self, path: PathLike) -> None:
        """Write the cell as plain JSON, for `load_cell`."""
        write_cell(path, self)


def _optional_c(name: str, value: float | None) -> float | None:
    return None if value is None else number_in(name, value, *TEMPERATURE_RANGE_C)


def load_cell(cell: Cell | CellEnsemble | PathLike) -> Any:
    """The cell that `cell` stands for: itself, one of `CELLS`, "lg-m50-measured", or a file from `fit_cell`."""
    if isinstance(cell, Cell | CellEnsemble):
        return cell
    if isinstance(cell, str) and cell in CELLS:
        return _shipped(cell)
    if found := ensemble_file(cell):
        return CellEnsemble(**parsed(found[1], cell))
    if isinstance(cell, os.PathLike) or (isinstance(cell, str) and _is_path(cell)):
        return FittedCell(**read_cell(Path(cell).expanduser()))
    raise unknown("cell", cell, [*CELLS, "or the path of a file from fit-cell"])


def load_circuit(cell: Cell | PathLike) -> Cell:
    """`load_cell`, for the tasks whose model is an equivalent circuit."""
    if isinstance(loaded := load_cell(cell), CellEnsemble):
        raise InputError(
            f"cell {loaded.name!r} is an ensemble of electrochemical cells, which BattCharge-Plating-v0 takes. This "
            "task needs an equivalent circuit: fit the logs without like="
        )
    return loaded


def held_cell(cell: Cell, temperature_c: float | None, charging: bool = False) -> Cell:
    """`cell` for a task that has no heat: at `temperature_c`, or else at its reference temperature."""
    if isinstance(cell, FittedCell) and cell.temperature_law:
        return cell.at(cell.temperature_law.reference_c if temperature_c is None else temperature_c, charging)
    if temperature_c is not None:
        raise InputError(
            f"cell {cell.name!r} does not depend on temperature: leave temperature_c= out, or give cell='pan18650pf' "
            "or a cell fitted to logs at several temperatures"
        )
    return cell


def without_heat(cell: Cell) -> str:
    """Why `cell` has no thermal model, and how to get one."""
    start = f"cell {cell.name!r} has no thermal model"
    span_c, fits = (
        (cell.coverage and cell.coverage.temperature_c, cell.fits) if isinstance(cell, FittedCell) else (None, ())
    )
    # Where every fit has an ambient_c, the span is of those that were given for logs with no temperature.
    if span_c and span_c[0] < span_c[1] and any(fit.ambient_c is None for fit in fits):
        return (
            f"{start}, since the logged temperature did not follow the cell's heat; fit it again with a log at a "
            "high current, or pick the sensor on the cell with temperature_column="
        )
    return f"{start}; fit a cell to logs with a temperature column that shows it warming under load"


def _is_path(text: str) -> bool:
    return os.path.isfile(text) or Path(text).suffix != "" or Path(text).name != text  # noqa: PTH113 (never raises)


@cache
def _shipped(name: str) -> Cell:
    formulas = {"2rc": dual_rc_cell, "generic": generic_cell}
    return formulas[name]() if name in formulas else FittedCell(**read_cell(CELLS_FOLDER / f"{name}.json"))
