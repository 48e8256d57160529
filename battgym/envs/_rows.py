"""An episode's fields, as a task declares them and as its row holds them."""

import numpy as np


def field_name(declared: str) -> str:
    """An array is declared as "name:n"."""
    return declared.partition(":")[0]


def columns_of(dtype: np.dtype, name: str) -> range:
    kind, offset = dtype.fields[name][:2]  # type: ignore[index]
    return range(offset // 8, (offset + kind.itemsize) // 8)
