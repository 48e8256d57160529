"""A cell that was fitted to measurements, its file, and `load_cell`, which finds any cell."""

import os
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from battgym.data.simulation import respond, steps_s, warm
from battgym.errors import InputError, number_in, unknown
from battgym.files import PathLike, read_json, write_json
from battgym.models.khan_cells import dual_rc_cell, generic_cell
from battgym.models.rc_cell import MAX_PAIRS, Cell
from battgym.models.thermal import Thermal

if TYPE_CHECKING:
    from battgym.data.cell_log import CellLog

CELLS = ("2rc", "generic", "3rc", "a123")
CELLS_FOLDER = Path(__file__).with_name("cells")
TEMPERATURE_RANGE_C = (-100.0, 200.0)
_KIND, _VERSION = "cell", 1


class LogFit(NamedTuple):
    """How one log was fitted. The last two are None where its temperature played no part."""

    name: str
    start_soc: float
    voltage_rms_v: float
    ambient_c: float | None = None
    temperature_rms_k: float | None = None


@dataclass(frozen=True, eq=False)
class FittedCell(Cell):
    """A `Cell` with the record of its fit. Within the ranges of `uncovered_soc` its elements are extrapolated."""

    fits: tuple[LogFit, ...] = ()
    uncovered_soc: tuple[tuple[float, float], ...] = ()
    credit: str = ""

    def simulate(self, log: "CellLog", soc: float = 1.0) -> np.ndarray:
        """The terminal voltage under the current of `log`, from rest at `soc`."""
        return respond(self, log.time_s, log.current_a, number_in("soc", soc, 0, 1)).voltage_v

    def simulate_temperature(self, log: "CellLog", soc: float = 1.0, ambient_c: float | None = None) -> np.ndarray:
        """The temperature under the current of `log`. Its first reading is the start and, by default, the air."""
        if self.thermal is None:
            raise InputError(f"the cell {self.name} has no thermal model; fit it to logs that have temperature")
        if ambient_c is None:
            if log.temperature_c is None:
                raise InputError(f"{log.name} has no temperature to start from; give ambient_c=")
            ambient_c = log.temperature_c[0]
        ambient_c = number_in("ambient_c", ambient_c, *TEMPERATURE_RANGE_C)
        start_c = ambient_c if log.temperature_c is None else float(log.temperature_c[0])
        heat_w = respond(self, log.time_s, log.current_a, number_in("soc", soc, 0, 1)).heat_w
        return warm(steps_s(log.time_s), heat_w, start_c, ambient_c, *self.thermal)

    def start_soc(self, log: "CellLog") -> float:
        """The SOC from which `simulate` comes closest to the voltage of `log`."""
        best = 0.5
        for reach in (0.5, 0.025, 0.001):
            tried = np.clip(best + np.linspace(-reach, reach, 41), 0, 1)
            best = float(min(tried, key=lambda soc: np.sum((self.simulate(log, soc) - log.voltage_v) ** 2)))
        return best

    def save(self, path: PathLike) -> None:
        """Write the cell as plain JSON, for `load_cell`."""
        content = {
            "name": self.name,
            "credit": self.credit,
            "capacity_ah": self.capacity_ah,
            "min_voltage_v": self.min_voltage_v,
            "max_voltage_v": self.max_voltage_v,
            "thermal": None if self.thermal is None else self.thermal._asdict(),
            "fits": [fit._asdict() for fit in self.fits],
            "uncovered_soc": self.uncovered_soc,
            **{key: getattr(self, key).tolist() for key in ("soc", "ocv_v", "r0_ohm", "r_ohm", "tau_s")},
        }
        try:
            write_json(path, _KIND, _VERSION, content)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def load_cell(cell: Cell | PathLike) -> Cell:
    """The cell that `cell` stands for: itself, one of `CELLS`, or a file from `FittedCell.save`."""
    if isinstance(cell, Cell):
        return cell
    if isinstance(cell, str) and cell in CELLS:
        return _shipped(cell)
    if isinstance(cell, os.PathLike) or (isinstance(cell, str) and _is_path(cell)):
        return _read(Path(cell).expanduser())
    raise unknown("cell", cell, [*CELLS, "or the path of a file from fit-cell"])


def _is_path(text: str) -> bool:
    return os.path.isfile(text) or Path(text).suffix != "" or Path(text).name != text  # noqa: PTH113 (never raises)


@cache
def _shipped(name: str) -> Cell:
    formulas = {"2rc": dual_rc_cell, "generic": generic_cell}
    return formulas[name]() if name in formulas else _read(CELLS_FOLDER / f"{name}.json")


def _read(path: Path) -> FittedCell:
    content = read_json(path, _KIND, _VERSION)
    try:
        return _validated(content)
    except KeyError as error:
        raise InputError(f"{path} lacks {error}; make the file again with fit-cell") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _validated(content: dict[str, Any]) -> FittedCell:
    soc = _array(content, "soc", 1)
    if soc.size < 2 or not np.allclose(soc, np.linspace(0, 1, soc.size), rtol=0, atol=1e-9):
        raise InputError("soc must be an even grid from 0 to 1")
    curves = {key: _array(content, key, 1) for key in ("ocv_v", "r0_ohm")}
    curves |= {key: _array(content, key, 2) for key in ("r_ohm", "tau_s")}
    for key, values in curves.items():
        if values.shape[-1] != soc.size or not (values > 0).all():
            raise InputError(f"{key} must hold a positive number for each of the {soc.size} points of soc")
    if not (np.diff(curves["ocv_v"]) > 0).all():
        raise InputError("ocv_v must rise with soc")
    if not len(curves["r_ohm"]) == len(curves["tau_s"]) <= MAX_PAIRS:
        raise InputError(f"r_ohm and tau_s must have one row for each of 1 to {MAX_PAIRS} pairs")
    if not (np.diff(curves["tau_s"], axis=0) > 0).all():
        raise InputError("tau_s must list distinct time constants, fastest first")
    low_v, high_v = (number_in(key, content[key], 0, 2000) for key in ("min_voltage_v", "max_voltage_v"))
    if low_v >= high_v:
        raise InputError("min_voltage_v must be below max_voltage_v")
    name, credit = content["name"], content.get("credit", "")
    if not isinstance(name, str) or not isinstance(credit, str):
        raise InputError("name and credit must be text")
    return FittedCell(
        name=name,
        capacity_ah=number_in("capacity_ah", content["capacity_ah"], 1e-9, 1e6),
        min_voltage_v=low_v,
        max_voltage_v=high_v,
        soc=soc,
        ocv_v=curves["ocv_v"],
        r0_ohm=curves["r0_ohm"],
        r_ohm=curves["r_ohm"],
        tau_s=curves["tau_s"],
        thermal=_thermal(content.get("thermal")),
        fits=_fits(content.get("fits", [])),
        uncovered_soc=_ranges(content.get("uncovered_soc", [])),
        credit=credit,
    )


def _array(content: dict[str, Any], key: str, dimensions: int) -> np.ndarray:
    try:
        values = np.array(content[key])
    except ValueError:  # rows of different lengths
        values = np.array(None)
    if values.dtype.kind not in "if" or values.ndim != dimensions or not np.isfinite(values).all():
        raise InputError(f"{key} must be a list of {'equally long lists of ' * (dimensions - 1)}finite numbers")
    return values.astype(float)


def _thermal(entry: Any) -> Thermal | None:
    if entry is None:
        return None
    if not isinstance(entry, dict):
        raise InputError(f"thermal must be null or hold {' and '.join(Thermal._fields)}")
    return Thermal(*(number_in(key, entry[key], 1e-9, 1e9) for key in Thermal._fields))


def _fits(entries: Any) -> tuple[LogFit, ...]:
    try:
        return tuple(
            LogFit(str(name), float(soc), float(rms_v), *(None if each is None else float(each) for each in thermal))
            for name, soc, rms_v, *thermal in (LogFit(**entry) for entry in entries)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"fits must be a list of records of {', '.join(LogFit._fields)}") from error


def _ranges(entries: Any) -> tuple[tuple[float, float], ...]:
    try:
        return tuple((number_in("soc", low, 0, 1), number_in("soc", high, low, 1)) for low, high in entries)
    except (TypeError, ValueError) as error:
        raise InputError("uncovered_soc must be a list of [low, high] ranges within 0 to 1") from error
