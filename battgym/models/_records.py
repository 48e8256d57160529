"""Records of constants. A released task's are frozen, so a new field is there only where it is set."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import lower_builtin, overload, type_callable

from battgym.models.jit import INLINED


def field_or(record: Any, name: str, default: float) -> Any:
    """A kernel settles which of the two it is as it compiles, so `name` must be written out."""
    return getattr(record, name, default)


@overload(field_or, jit_options=INLINED, strict=False, prefer_literal=True)
def _compiled_field_or(record: Any, name: Any, default: Any) -> Any:
    if not isinstance(name, types.StringLiteral):
        return None
    field = name.literal_value
    if field in getattr(record, "fields", ()):
        return lambda record, name, default: record[field]
    return lambda record, name, default: default


def record_like(record: Any, floats: np.ndarray) -> Any:
    """The first values of a contiguous array, seen as a record with the fields of `record`, which are all floats."""
    return floats.reshape(-1)[: len(record.dtype)].view(record.dtype).view(np.recarray)[0]


@type_callable(record_like)
def _typed(_: Any) -> Any:
    return lambda record, floats: record if floats.layout == "C" else None


@lower_builtin(record_like, types.Record, types.Array)
def _lowered(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    floats = context.make_array(signature.args[1])(context, builder, arguments[1])
    return builder.bitcast(floats.data, arguments[0].type)
