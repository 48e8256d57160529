"""The ensemble's file, checked as it is read. It holds the whole prior, so that opening it needs no PyBaMM."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np

from battgym.data._ensemble.parameters import PARAMETERS, by_name
from battgym.data.cell_file import MAX_BYTES, _array, _coverage, _fits
from battgym.errors import InputError, integer_in, number_in
from battgym.files import checked, header
from battgym.models.electrochemistry.departures import TEMPERATURES_C
from battgym.models.electrochemistry.design import GRID, Design

KIND, VERSION = "ensemble", 1
MOST_MEMBERS = 1000
_DEPARTURES = ((2,), (10, len(TEMPERATURES_C)))  # the shapes that a design takes, but for the axis of GRID
_MAY_BE_ZERO = ("min_voltage_v", "transference", "series_ohm")
_FARTHEST = 50.0  # deviations from the prior. No fit ends further away, so such a value is damage


def rounded(values: Any) -> np.ndarray:
    """To the digits that the file keeps."""
    return np.array([float(f"{each:.7g}") for each in np.ravel(values)]).reshape(np.shape(values))


def as_stored(prior: Design) -> Design:
    """A fit starts from this, so that its file gives back the very cells that it found."""
    return _part(Design, _entries(prior), "prior")


def text_of(cell: Any) -> str:
    """`cell` has the fields that `parsed` returns."""
    content = {
        **header(KIND, VERSION),
        **{key: getattr(cell, key) for key in ("name", "credit", "substeps")},
        "coverage": cell.coverage._asdict(),
        "fits": [fit._asdict() for fit in cell.fits],
        "offsets_a": cell.offsets_a,
        **{key: _named(getattr(cell, key)) for key in ("best_fit", "members")},
        "prior": _entries(cell.prior),
    }
    text = json.dumps(content, indent=1, allow_nan=False)
    return re.sub(r"\[\n[-+\d.e,\s]+\]", lambda numbers: "".join(numbers[0].split()), text) + "\n"


def text_in(path: Path) -> str | None:
    """None if the file is anything but an ensemble's, whole or damaged. Its own reader then says what is wrong."""
    try:
        text = path.read_text(encoding="utf-8-sig") if path.is_file() and path.stat().st_size <= MAX_BYTES else ""
    except (OSError, ValueError):
        return None
    return text if re.search(rf'"format"\s*:\s*"battgym-{KIND}"', text) else None


def parsed(text: str, where: object) -> dict[str, Any]:
    """The fields of a `CellEnsemble`."""
    try:
        content = checked(json.loads(text), str(where), KIND, VERSION)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{where} is damaged ({error}); make the file again with fit-cell") from error
    try:
        return _validated(content)
    except KeyError as error:
        raise InputError(f"{where} lacks {error}; make the file again with fit-cell") from error
    except InputError as error:
        raise InputError(f"{where}: {error}") from error


def _validated(content: dict[str, Any]) -> dict[str, Any]:
    coverage, fits = _coverage(content["coverage"]), _fits(content["fits"])
    if not coverage or not coverage.temperature_c or not fits:
        raise InputError("coverage and fits must describe the logs")
    if not all(0 <= fit.voltage_rms_v < 1 for fit in fits):
        raise InputError("each voltage_rms_v of the fits must be from 0 to 1")
    if len(offsets_a := _array(content, "offsets_a", 1)) != len(fits):
        raise InputError("offsets_a must have a value for each of the fits")
    members = _departures(content, "members", 2)
    integer_in("the number of members", len(members), 2, MOST_MEMBERS)
    if not isinstance(substeps := content["substeps"], list) or len(substeps) != 1 + len(members):
        raise InputError("substeps must have a value for the best fit and for each member")
    return {
        **{key: _value(str, content, key) for key in ("name", "credit")},
        "prior": _part(Design, content["prior"], "prior"),
        "best_fit": _departures(content, "best_fit", 1),
        "members": members,
        "substeps": tuple(integer_in("substeps", each, 1, 64) for each in substeps),
        "coverage": coverage,
        "fits": fits,
        "offsets_a": tuple(offsets_a.tolist()),
    }


def _named(departures: np.ndarray) -> dict[str, Any]:
    """A parameter has a value for each knot, and in the members' case a row of values."""
    return {name: values.T.tolist() for name, values in by_name(departures).items()}


def _departures(content: dict[str, Any], key: str, dimensions: int) -> np.ndarray:
    entries = content[key]
    if not isinstance(entries, dict):
        raise InputError(f"{key} must hold the parameters by name")
    if strangers := entries.keys() - {each.name for each in PARAMETERS}:
        raise InputError(f"{key} has the unknown parameter {min(strangers)!r}")
    found = [_array(entries, each.name, dimensions) for each in PARAMETERS]
    for each, values in zip(PARAMETERS, found, strict=True):
        if values.shape != (each.size, *found[0].shape[1:]):
            raise InputError(f"{key} > {each.name} must have {each.size} value(s) for each cell")
        if np.abs(values).max(initial=0) > _FARTHEST * (0.02 if callable(each.deviation) else np.max(each.deviation)):
            raise InputError(f"{key} > {each.name} lies far beyond any cell; make the file again with fit-cell")
    return np.ascontiguousarray(np.concatenate(found).T)


def _entries(part: Any) -> dict[str, Any]:
    """A curve becomes its values at even steps: many for a potential, fewer for the rest, and two if it is level."""
    entries = {}
    for key, value in part._asdict().items():
        if isinstance(value, np.ndarray):
            curves = np.moveaxis(value, 1, -1) if key == "departures" else value
            stride = 1 if key == "potential_v" else 10 if key == "departures" else 5
            value = rounded(curves[..., :: stride if np.ptp(curves) else len(GRID) - 1]).tolist()
        entries[key] = _entries(value) if hasattr(value, "_asdict") else value
    return entries


def _part(kind: Any, entries: Any, where: str) -> Any:
    if not isinstance(entries, dict):
        raise InputError(f"{where} must hold {', '.join(kind._fields)}")
    return kind(**{key: _value(hint, entries, key) for key, hint in get_type_hints(kind).items()})


def _value(kind: Any, entries: Mapping[str, Any], key: str) -> Any:
    value = entries[key]
    if hasattr(kind, "_fields"):
        return _part(kind, value, key)
    if kind is str:
        if not isinstance(value, str):
            raise InputError(f"{key} must be text")
        return value
    if kind is float:
        return number_in(key, value, -1e7 if key.endswith("_j_per_mol") else 0 if key in _MAY_BE_ZERO else 1e-30, 1e12)
    if key != "departures":
        return _on_grid(_array(dict(entries), key, 1), key)
    if value is None:
        return None
    curves = _array(dict(entries), key, 2 if isinstance(value, list) and len(value) == 2 else 3)
    if curves.shape[:-1] not in _DEPARTURES or not (curves > 0).all():
        raise InputError("departures must be null, or hold positive factors in the shape that fit-cell writes")
    return np.ascontiguousarray(np.moveaxis(_on_grid(curves, key), -1, 1))


def _on_grid(curves: np.ndarray, key: str) -> np.ndarray:
    if (points := curves.shape[-1]) < 2:
        raise InputError(f"{key} must hold two values or more")
    return np.apply_along_axis(lambda curve: np.interp(GRID, np.linspace(0, 1, points), curve), -1, curves)
