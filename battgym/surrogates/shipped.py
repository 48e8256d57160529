"""The trained surrogates that ship with the package, and the loading of any surrogate."""

from collections.abc import Sequence
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from battgym.errors import InputError, unknown
from battgym.surrogates.model import Surrogate, read_surrogate

SHIPPED = Path(__file__).with_name("trained")
Kind = TypeVar("Kind", bound=Surrogate)


def list_surrogates() -> list[str]:
    """The names of the shipped surrogates, each as "problem/model"."""
    return sorted(f"{path.parent.name}/{path.stem}" for path in SHIPPED.glob("*/*.npz"))


def load_surrogate(model: Any) -> Surrogate:
    """The surrogate that `model` stands for: itself, one of `list_surrogates()`, or a file from its `save`."""
    if isinstance(model, Surrogate):
        return model
    if isinstance(model, str) and model in list_surrogates():
        return _shipped(model)
    if isinstance(model, PathLike) or (isinstance(model, str) and (Path(model).suffix or Path(model).is_file())):
        return read_surrogate(Path(model).expanduser())
    raise unknown("surrogate", model, [*list_surrogates(), "or the path of a saved one"])


@cache
def _shipped(name: str) -> Surrogate:
    return read_surrogate(SHIPPED / f"{name}.npz")


def load_fitting(model: Any, kind: type[Kind], dt_s: float, inputs: Sequence[str], outputs: Sequence[str]) -> Kind:
    """`load_surrogate`, for a use that offers `inputs` and needs `outputs`, in this order."""
    loaded = load_surrogate(model)
    suits = loaded.outputs == tuple(outputs) and {*loaded.inputs} <= {*inputs} and np.isclose(loaded.dt_s, dt_s)
    if not isinstance(loaded, kind) or not suits:
        raise InputError(
            f"{loaded!r} does not suit: fit a {kind.__name__} with outputs={tuple(outputs)} and inputs from "
            f"{tuple(inputs)}, at steps of {dt_s:g} s"
        )
    return loaded
