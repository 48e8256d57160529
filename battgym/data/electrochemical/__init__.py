"""The cells of the plating task: the LG M50, an ensemble, PyBaMM's parameters, or a BPX file."""

import json
import sys
from functools import lru_cache
from os import PathLike, fspath
from pathlib import Path
from typing import Any

import cloudpickle

from battgym.data.cell_ensemble import FITTED_RATE_C, ensemble_file
from battgym.data.electrochemical.agreement import require_agreement
from battgym.data.electrochemical.bpx_file import NO_ANODE, notify_unused, read_bpx
from battgym.data.electrochemical.conversion import design_of
from battgym.data.electrochemical.parameters import Source, ensemble_of, parameter_values
from battgym.data.electrochemical.substeps import CHOICES, choose_substeps, member_substeps
from battgym.errors import InputError, NotConvergedError
from battgym.models.electrochemistry.design import Design
from battgym.models.electrochemistry.lg_m50 import LG_M50
from battgym.models.rc_cell import Cell
from battgym.progress import Activity


def find_source(cell: Any) -> Source:
    if (pybamm := sys.modules.get("pybamm")) and isinstance(cell, pybamm.ParameterValues):
        try:
            return Source("ParameterValues", pickled=cloudpickle.dumps(cell))
        except Exception as error:
            raise InputError(f"the cell's functions must be ones that can be pickled: {error}") from error
    if not (isinstance(cell, str) and cell == LG_M50.name) and (found := ensemble_file(cell)):
        return Source(found[0], ensemble=found[1])
    if isinstance(cell, Cell):
        raise InputError(f"cell {cell.name!r} is {NO_ANODE}")
    if not isinstance(cell, str | PathLike):
        raise InputError(
            f"cell takes {LG_M50.name!r}, an ensemble from fit_cell, the name of a PyBaMM parameter set, a "
            f"pybamm.ParameterValues or a BPX file, not {cell!r:.80}"
        )
    path = Path(cell).expanduser()
    if isinstance(cell, PathLike) or path.suffix or path.name != cell or (cell != LG_M50.name and path.is_file()):
        return Source(path.name, read_bpx(path))
    return Source(fspath(cell))


@lru_cache(maxsize=4)
def load_members(source: Source, max_rate_c: float, dt_s: float) -> list[tuple[Design, int]]:
    """As `load_design`, for the best fit of an ensemble and then each of its members."""
    cell = ensemble_of(source)
    designs = [cell.design(k) for k in range(len(cell.substeps))]
    if max_rate_c <= FITTED_RATE_C:
        return list(zip(designs, cell.substeps, strict=True))
    with Activity("choosing the substeps for this rate", "members") as wait:
        return [(each, member_substeps(each, max_rate_c, dt_s)) for each in wait.counting(designs)]


def load_design(source: Source, max_rate_c: float, dt_s: float) -> tuple[Design, int]:
    """The cell or the ensemble's best fit, and the substeps that it needs in a step of `dt_s` at up to `max_rate_c`."""
    if source.ensemble:
        return load_members(source, max_rate_c, dt_s)[0]
    if source == Source(LG_M50.name):
        return LG_M50, 1
    design, substeps, used = _converted(source, max_rate_c, dt_s)
    own = json.loads(source.bpx)["Parameterisation"].get("User-defined", {}) if source.bpx else {}
    notify_unused(source.name, [f"User-defined > {name}" for name in own if name not in used])
    return design, substeps


@lru_cache(maxsize=8)
@Activity("converting the cell, and checking it against PyBaMM's DFN")
def _converted(source: Source, max_rate_c: float, dt_s: float) -> tuple[Design, int, set[str]]:
    used: set[str] = set()
    design = design_of(source.name, parameter_values(source), used)
    try:
        substeps = choose_substeps(design, max_rate_c, dt_s)
    except NotConvergedError:
        require_agreement(source, design, CHOICES[-1], dt_s)  # if that fails too, it says more
        raise
    require_agreement(source, design, substeps, dt_s)
    return design, substeps, used
