"""A BPX file (bpxstandard.com), made safe. The bpx library runs a file's expressions as Python while it validates."""

import ast
import json
import math
import re
from pathlib import Path
from typing import Any

from battgym.data.electrochemical.parameters import HEAT_CAPACITY
from battgym.data.notices import notify
from battgym.errors import InputError

NO_ANODE = "an equivalent circuit, which has no anode: fit its logs again with like='lg-m50' (--like lg-m50)"
SERIES_RESISTANCE = "Contact resistance [Ohm]"
FUNCTIONS = ("exp", "tanh", "cosh")
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.UAdd, ast.USub)
_UNSUPPORTED = {
    "Particle": "a blended electrode",
    "OCP (lithiation) [V]": "hysteresis",
    "OCP (delithiation) [V]": "hysteresis",
    "Degradation": "a state of degradation: the task ages the fresh cell itself",
}
# BPX lets a file define further parameters, which PyBaMM takes by their names. These would change the physics.
_UNSUPPORTED_OWN = {
    "lithiation|hysteresis": "hysteresis",
    r"^(primary|secondary):": "a blended electrode",
    r"(?<!thermal )resist": "a resistance that the model lacks: the film's follows from the cell's age",
}
_THERMAL = (
    *("Density [kg.m-3]", "Specific heat capacity [J.K-1.kg-1]"),
    *("Volume [m3]", "External surface area [m2]", "Reference temperature [K]"),
)
_LAYER = ("Thickness [m]", "Porosity", "Transport efficiency")
_ELECTRODE = (
    *(*_LAYER, "Conductivity [S.m-1]", "Minimum stoichiometry", "Maximum stoichiometry"),
    *("Maximum concentration [mol.m-3]", "Particle radius [m]", "Surface area per unit volume [m-1]"),
    *("Diffusivity [m2.s-1]", "OCP [V]", "Reaction rate constant [mol.m-2.s-1]"),
)
_REQUIRED = {  # by the standard. They are listed here so that one refusal can name these gaps and the thermal ones
    "Cell": (
        *("Electrode area [m2]", "Number of electrode pairs connected in parallel to make a cell"),
        *("Lower voltage cut-off [V]", "Upper voltage cut-off [V]", "Nominal cell capacity [A.h]"),
    ),
    "Electrolyte": ("Cation transference number", "Diffusivity [m2.s-1]", "Conductivity [S.m-1]"),
    "Negative electrode": _ELECTRODE,
    "Positive electrode": _ELECTRODE,
    "Separator": _LAYER,
}
_ENTROPIC = "Entropic change coefficient [V.K-1]"


def read_bpx(path: Path) -> str:
    """The file as JSON in which every expression is plain arithmetic."""
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read the cell {path}: {error.strerror or error}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot read {path} as a BPX file, which is JSON: {error}") from error
    if isinstance(content, dict) and content.get("format") == "battgym-cell":
        raise InputError(f"{path} is {NO_ANODE}")
    sections = ("Header", "Parameterisation")
    if not isinstance(content, dict) or not all(isinstance(content.get(each), dict) for each in sections):
        raise InputError(f"{path} is not a BPX file: it needs the sections {' and '.join(sections)}")
    if content["Header"].get("Model") == "SPM":
        raise InputError(f"{path} is a single-particle set (SPM), with no electrolyte: use one for the DFN or the SPMe")
    try:
        left_out = _complete(content)
        safe = {name: _checked(content[name], name) for name in ("Parameterisation", "State") if name in content}
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply for a BPX file") from None
    notify_unused(path.name, left_out + [name for name in content if name not in (*sections, "State", "Validation")])
    return json.dumps({"Header": content["Header"], **safe})


def notify_unused(file: str, entries: list[str]) -> None:
    if entries:
        notify(
            f"{file}: the model does not use {', '.join(entries)}. If that matters to this cell, its results are off"
        )


def _complete(content: dict[str, Any]) -> list[str]:
    """Refuse what we cannot follow or do without, in the file's own terms, and fill in what BPX makes optional.

    Returns the user's own entries that it took out, since they are no values.
    """
    parts = content["Parameterisation"]
    own = parts.pop("User-defined", None) or {}
    if not isinstance(own, dict):
        raise InputError("User-defined must hold names and their values")
    own = {name: value for name, value in own.items() if name.lower() != "description"}
    for name, value in own.items():
        for sign, what in _UNSUPPORTED_OWN.items():
            if re.search(sign, name, re.IGNORECASE) and value != 0 and name != SERIES_RESISTANCE:
                raise InputError(f"the model cannot follow User-defined > {name}, which is {what}")
    if values := {name: each for name, each in own.items() if _is_value(each)}:
        parts["User-defined"] = values
    needed = _THERMAL[2:] if HEAT_CAPACITY in own else _THERMAL
    missing = [
        f"{part} > {name}"
        for part, names in {**_REQUIRED, "Cell": (*_REQUIRED["Cell"], *needed)}.items()
        for name in names
        if isinstance(found := parts.get(part, {}), dict) and found.get(name) is None and "Particle" not in found
    ]
    if missing:
        optional = ". BPX may leave out a cell's thermal properties, but its temperature needs them"
        is_thermal = any(f"Cell > {name}" in missing for name in needed)
        raise InputError(f"it lacks {' and '.join(missing)}{optional * is_thermal}")
    for electrode in (parts.get(f"{side} electrode") for side in ("Negative", "Positive")):
        if isinstance(electrode, dict) and electrode.get(_ENTROPIC) is None:
            electrode[_ENTROPIC] = 0.0
    return [f"User-defined > {name}" for name in own if name not in values]


def _is_value(value: Any) -> bool:
    """A number, a table or an expression."""
    try:
        return isinstance(_checked(value, ""), int | float | str) or set(value) == {"x", "y"}
    except (InputError, TypeError):
        return False


def _checked(value: Any, where: str) -> Any:
    if isinstance(value, dict):
        for name in _UNSUPPORTED:
            if value.get(name) is not None:
                raise InputError(f"the model cannot follow {where} > {name}, which is {_UNSUPPORTED[name]}")
        return {name: _checked(each, f"{where} > {name}") for name, each in value.items()}
    if isinstance(value, list):
        return [_checked(each, where) for each in value]
    if isinstance(value, bool) or (isinstance(value, float) and not math.isfinite(value)):
        raise InputError(f"{where} must be a finite number, not {value}")
    return arithmetic(value, where) if isinstance(value, str) else value


def arithmetic(text: str, where: str) -> str | float:
    """`text` written anew from its syntax tree, or its value if it is one number."""
    allowed = f"only numbers, x, + - * / ** and {', '.join(FUNCTIONS)} are allowed"
    try:
        # To Python, a # would hide the rest.
        tree = ast.parse(" ".join(text.split()).replace("#", "?"), mode="eval").body
        stranger = _first_stranger(tree)
    except (SyntaxError, ValueError, OverflowError, MemoryError, RecursionError):
        raise InputError(f"{where} is not an expression: {allowed}") from None
    if stranger is not None:
        raise InputError(f"{where} holds {ast.unparse(stranger)[:60]!r}: {allowed}")
    try:
        return float(ast.unparse(tree))
    except ValueError:
        return ast.unparse(tree)


def _first_stranger(node: ast.expr) -> ast.expr | None:
    """The first part that is not allowed. Whole numbers become floats, so that 9**9**9 overflows and does not hang."""
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool) and math.isfinite(number):
            node.value = float(number)
            return None
        case ast.Name(id="x"):
            return None
        case ast.UnaryOp(op=operator, operand=operand) if isinstance(operator, _OPERATORS):
            return _first_stranger(operand)
        case ast.BinOp(left=left, op=operator, right=right) if isinstance(operator, _OPERATORS):
            return _first_stranger(left) or _first_stranger(right)
        case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in FUNCTIONS:
            return _first_stranger(argument)
    return node
