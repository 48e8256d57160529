"""Matrix products with a few columns. BLAS spends as long in packing those as in multiplying them."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from battgym.control._vectors import load_vector, store_vector
from battgym.models.jit import INLINED, routine

_TILE = 8  # rows and columns whose sums stay in vector registers


@routine
def multiply(matrix: Any, columns: Any, out: Any, adds: bool) -> None:
    """out = matrix · columns, or out += that. All are float32, and the last two have unbroken rows."""
    whole = out.shape[1] - out.shape[1] % _TILE
    for row in range(0, len(out), _TILE):
        for column in range(0, whole, _TILE):
            _multiply_tile(matrix, columns, out, row, column, adds)
    for column in range(whole, out.shape[1]):
        for row in range(len(out)):
            total = out[row, column] if adds else np.float32(0)
            for k in range(len(columns)):
                total += matrix[row, k] * columns[k, column]
            out[row, column] = total


@register_jitable(**INLINED, fastmath={"reassoc", "contract"})
def dot(first: Any, second: Any) -> Any:
    """Over the length of the first, and in any order, so that SIMD can do it."""
    total = np.float32(0)
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@intrinsic
def _multiply_tile(_: Any, matrix: Any, columns: Any, out: Any, row: Any, column: Any, adds: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = [context.make_array(signature.args[k])(context, builder, arguments[k]) for k in range(3)]
        (n_rows, n_inner), (first_row, first_column, is_added) = (
            cgutils.unpack_tuple(builder, arrays[0].shape),
            arguments[3:],
        )
        vector, one = ir.VectorType(ir.FloatType(), _TILE), n_rows.type(1)
        zeros, first_lane = ir.Constant(vector, None), ir.Constant(ir.VectorType(ir.IntType(32), _TILE), None)

        def place(k: int, *index: Any) -> Any:
            return cgutils.get_item_pointer(context, builder, signature.args[k], arrays[k], index)

        # Past the end, the last row is done again.
        rows = [builder.add(first_row, one.type(k)) for k in range(_TILE)]
        rows = [builder.select(builder.icmp_signed("<", each, n_rows), each, builder.sub(n_rows, one)) for each in rows]
        firsts = [
            builder.select(is_added, load_vector(builder, place(2, each, first_column), vector), zeros) for each in rows
        ]
        totals = [cgutils.alloca_once_value(builder, each) for each in firsts]
        with cgutils.for_range(builder, n_inner) as loop:
            values = load_vector(builder, place(1, loop.index, first_column), vector)
            for each, total in zip(rows, totals, strict=True):
                entry = builder.load(place(0, each, loop.index), typ=vector.element)
                weight = builder.insert_element(zeros, entry, ir.IntType(32)(0))
                term = builder.fmul(builder.shuffle_vector(weight, zeros, first_lane), values, flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for each, total in zip(rows, totals, strict=True):
            store_vector(builder, builder.load(total), place(2, each, first_column))
        return context.get_dummy_value()

    return types.none(matrix, columns, out, types.intp, types.intp, types.boolean), generate
