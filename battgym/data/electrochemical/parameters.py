"""PyBaMM, with its telemetry off, and a cell's parameters in its terms."""

import json
import os
import pickle
import re
import warnings
from functools import lru_cache, partial
from typing import Any, NamedTuple

from battgym.data._ensemble.bpx import bpx_of, fits_bpx
from battgym.data._ensemble.file import parsed
from battgym.data.cell_ensemble import MEASURED, CellEnsemble
from battgym.errors import InputError, require_extra, unknown
from battgym.models.electrochemistry.lg_m50 import LG_M50

HEAT_CAPACITY = "Cell heat capacity [J.K-1.m-3]"
SETS_THAT_LOAD = ("Ai2020", "Chen2020", "Ecker2015", "Marquis2019", "Mohtat2020", "NCA_Kim2011", "OKane2022")
_TOP = "Upper voltage cut-off [V]"


class Source(NamedTuple):
    name: str
    bpx: str = ""  # from `read_bpx`
    pickled: bytes = b""  # a `pybamm.ParameterValues`, as it was when it was given
    ensemble: str = ""  # the text of its file


@lru_cache(maxsize=8)
def ensemble_of(source: Source) -> CellEnsemble:
    return CellEnsemble(**parsed(source.ensemble, source.name))


def member_source(source: Source, member: int) -> Source:
    """One cell of an ensemble, in a form that PyBaMM takes."""
    if not fits_bpx(design := ensemble_of(source).design(member)):
        raise InputError(
            f"PyBaMM cannot be given the ensemble {source.name!r}, since BPX cannot hold the laws of its prior; fit it "
            "like 'lg-m50' or a BPX file"
        )
    return Source(f"{source.name}, member {member}", json.dumps(bpx_of(design)))


def import_pybamm(purpose: str = "this cell") -> Any:
    require_extra("pybamm", "pybamm", purpose)
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    pybamm.telemetry.disable()  # it may have been imported before
    return pybamm


def parameter_values(source: Source) -> Any:
    """A new `pybamm.ParameterValues`."""
    pybamm = import_pybamm(f"the cell {source.name!r} (only {LG_M50.name!r} and {MEASURED!r} are built in)")
    if source.ensemble:
        return _from_bpx(pybamm, member_source(source, 0))
    if source.bpx:
        return _from_bpx(pybamm, source)
    if source == Source(LG_M50.name):
        return _lg_m50(pybamm)
    if not source.pickled and source.name not in pybamm.parameter_sets:
        others = "or give an ensemble from fit-cell, a BPX file or a pybamm.ParameterValues"
        raise unknown("cell", source.name, [LG_M50.name, MEASURED, *SETS_THAT_LOAD, others])
    values = pickle.loads(source.pickled) if source.pickled else pybamm.ParameterValues(source.name)
    if "ORegan2022" in (values.get("citations") or ()) and values.get(_TOP) == 4.4:
        values[_TOP] = LG_M50.max_voltage_v  # it is an LG M50, whose anode is full at 4.24 V
    return values


def _lg_m50(pybamm: Any) -> Any:
    """From PyBaMM's own sets, so that the DFN is a check on the figures that we ship."""
    values, ocp = pybamm.ParameterValues("OKane2022"), "Negative electrode OCP [V]"
    heat_capacity = LG_M50.heat_capacity_j_per_k / values["Cell volume [m3]"]
    values.update({ocp: pybamm.ParameterValues("Chen2020")[ocp], HEAT_CAPACITY: heat_capacity})
    return values


def _from_bpx(pybamm: Any, source: Source) -> Any:
    require_extra("pybamm", "bpx", "a BPX file")
    with warnings.catch_warnings():
        # They speak of the file's version, its starting state and its SOC window. The task sets those itself.
        warnings.simplefilter("ignore")
        try:
            values = pybamm.ParameterValues.create_from_bpx_obj(json.loads(source.bpx))
        except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
            raise InputError(f"{source.name} is not a complete and valid BPX file: {_cause(error)}") from error
    for name in json.loads(source.bpx)["Parameterisation"].get("User-defined", {}):  # BPX changes what it is given
        if callable(values[name]):
            values[name] = partial(_of_x, name, values[name])
    return values


def _of_x(name: str, function: Any, x: Any, *more: Any) -> Any:
    """BPX has functions of one variable, where PyBaMM also passes the temperature. The electrolyte's x is its salt."""
    if more and not re.match("Thermodynamic factor|Cation transference number|Electrolyte ", name):
        raise InputError(f"User-defined > {name} must be one number, since it is not clear what its x would stand for")
    return function(x)


def _cause(error: Exception) -> str:
    if hasattr(error, "errors"):  # from pydantic
        first = error.errors()[0]
        return f"{' > '.join(map(str, first['loc']))}: {first['msg']}"
    return f"it lacks {error}" if isinstance(error, KeyError) else " ".join(f"{type(error).__name__}: {error}".split())
