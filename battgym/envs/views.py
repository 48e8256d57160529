"""Rows of floats, seen as records. Numba's own `view` checks so much that it takes a second to compile."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import lower_builtin, type_callable


def as_records(floats: np.ndarray, dtype: np.dtype, count: int) -> Any:
    """The first `count` records in a contiguous array, which the caller must keep alive."""
    return floats.reshape(-1)[: count * dtype.itemsize // 8].view(dtype).view(np.recarray)


@type_callable(as_records)
def _typed(_: Any) -> Any:
    return lambda floats, dtype, count: types.Array(dtype.dtype, 1, "C") if floats.layout == "C" else None


@lower_builtin(as_records, types.Array, types.DType, types.intp)
def _lowered(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    floats = context.make_array(signature.args[0])(context, builder, arguments[0])
    records = context.make_array(signature.return_type)(context, builder)
    size = context.get_constant(types.intp, signature.return_type.dtype.size)
    first = builder.bitcast(floats.data, records.data.type)
    context.populate_array(records, data=first, shape=[arguments[2]], strides=[size], itemsize=size, meminfo=None)
    return records._getvalue()
