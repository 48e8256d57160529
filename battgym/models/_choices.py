"""Choices without `if`, so that one text serves numbers, arrays, kernels, and the symbols from which export writes C.

On numbers they are as quick as Python's own, which NumPy's are not.
"""

import numpy as np
from numba.extending import overload

from battgym.models.jit import INLINED, Real

_TRUTHS = (bool, np.bool_)


def where(condition: Real, if_so: Real, otherwise: Real) -> Real:
    """Both are worked out, so neither may divide by zero."""
    if type(condition) in _TRUTHS:
        return if_so if condition else otherwise
    return np.where(condition, if_so, otherwise)


def smaller(a: Real, b: Real) -> Real:
    return np.minimum(a, b) if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) else min(a, b)


def larger(a: Real, b: Real) -> Real:
    return np.maximum(a, b) if isinstance(a, np.ndarray) or isinstance(b, np.ndarray) else max(a, b)


def clipped(value: Real, low: Real, high: Real) -> Real:
    """`high` wins where the two cross. It is not for kernels."""
    return smaller(larger(value, low), high)


def is_never(condition: Real) -> bool:
    """Whether work that depends on it can be skipped."""
    return type(condition) in _TRUTHS and not condition


overload(where, jit_options=INLINED, strict=False)(
    lambda condition, a, b: lambda condition, a, b: a if condition else b
)
overload(smaller, jit_options=INLINED, strict=False)(lambda a, b: lambda a, b: min(a, b))
overload(larger, jit_options=INLINED, strict=False)(lambda a, b: lambda a, b: max(a, b))
