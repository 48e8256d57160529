"""Reading PyBaMM's parameters as numbers and curves, and noting which were read."""

import inspect
from typing import Any

import numpy as np

from battgym.data.electrochemical.parameters import import_pybamm
from battgym.errors import InputError, number_in
from battgym.models.electrochemistry.design import KELVIN, REFERENCE_C, arrhenius

REFERENCE_K = KELVIN + REFERENCE_C
_TOLERANCE = 0.05  # in any coefficient, this is worth at most 2.6 mV at the reaction


class Probe:
    is_plain = True  # until something that the plain laws take for constant proves not to be

    def __init__(self, values: Any, used: set[str]) -> None:
        self.values, self.used, self.pybamm = values, used, import_pybamm()

    def number(self, name: str, low: float = 1e-30, high: float = 1e30) -> float:
        self.used.add(name)
        if callable(self.values[name]):
            raise InputError(f"{name!r} is a function, and must be one number")
        return number_in(repr(name), self.values[name], low, high)

    def typical(self, name: str) -> float:
        """Of a solid's conductivity, which matters little: at 25 °C and, if that counts, half full."""
        if not callable(self.values[name]):
            return self.number(name)
        self.is_plain = False
        arguments = (0.5, REFERENCE_K)[-len(inspect.signature(self.values[name]).parameters) :]
        return number_in(repr(name), self.curve(name, *arguments)[0], 1e-30, 1e30)

    def raw(self, name: str, *arguments: Any) -> np.ndarray:
        """In the shape that the arguments broadcast to, and NaN where it is no real number."""
        self.used.add(name)
        columns = np.broadcast_arrays(*map(np.atleast_1d, arguments))
        inputs = {str(k): self.pybamm.Vector(each.astype(float).ravel()) for k, each in enumerate(columns)}
        found = np.ravel(self.values.process_symbol(self.pybamm.FunctionParameter(name, inputs)).evaluate())
        return np.broadcast_to(np.where(found.imag, np.nan, found.real), columns[0].size).reshape(columns[0].shape)

    def curve(self, name: str, *arguments: Any) -> np.ndarray:
        if np.isnan(found := self.raw(name, *arguments)).any():
            raise InputError(f"{name!r} is not a real number everywhere")
        return found.astype(float)

    def level(self, name: str, found: np.ndarray) -> float:
        """The one value that a plain cell has for all of these."""
        if not ((found > 0) & (found < np.inf)).all():
            raise InputError(f"{name!r} must be positive")
        middle = float(np.median(found))
        self.is_plain &= bool(np.abs(found - middle).max() <= _TOLERANCE * middle)
        return middle

    def energy(self, name: str, *arguments: Any) -> float:
        """The activation energy between 0 and 25 °C. Temperature is the function's last argument."""
        cold, warm = self.curve(name, *arguments, [KELVIN, REFERENCE_K])
        if not (0 < cold < np.inf and 0 < warm < np.inf):
            raise InputError(f"{name!r} must be positive")
        return float(np.log(cold / warm) / np.log(arrhenius(1.0, 0.0)))
