"""Loads and stores of SIMD vectors of floats, for intrinsics."""

from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils


def _untyped(builder: Any, pointer: Any, vector: Any) -> Any:
    if binding.llvm_version_info[0] <= 15:  # that of our oldest Numba, which reads only typed pointers
        return builder.bitcast(pointer, ir.PointerType(vector))
    # llvmlite skips a cast to an opaque pointer, and keeps the type. The optimiser removes this way round.
    return builder.load(cgutils.alloca_once_value(builder, pointer), typ=ir.PointerType())


def load_vector(builder: Any, pointer: Any, vector: Any) -> Any:
    return builder.load(_untyped(builder, pointer, vector), align=4, typ=vector)


def store_vector(builder: Any, value: Any, pointer: Any) -> None:
    builder.store(value, _untyped(builder, pointer, value.type), align=4)
