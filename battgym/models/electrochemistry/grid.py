"""Six nodes across the cell, from the anode's collector to the cathode's, and the five links between them.

Each electrode's nodes are the positive half of its Gauss-Lobatto points. So one lies on the separator, where lithium
plates first, and nothing is extrapolated. Lengths are shares of their layer's thickness.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from battgym.models.jit import equation

NODES, LINKS, ANODE_NODES = 6, 5, 4
SEPARATOR = ANODE_NODES - 1  # the link across it, and the anode's node beside it

WEIGHTS = np.array([0.412459, 0.341123, 0.210704, 0.035714, 1 / 6, 5 / 6])
# A link carries the current of all nodes behind it. These lengths make its drop exact for a uniform reaction.
LINK_LENGTHS = np.array([0.371313, 0.271916, 0.124480, 1.0, 0.48])
NODE_DISTANCES = np.array([0.382401, 0.280040, 0.128260, 0.0, 0.552786])
ANODE_COLLECTOR, CATHODE_COLLECTOR = 0.187396, 0.347214  # likewise, from each collector to its first node

# Where each part of the state begins. The particles' modes go by electrode, then by mode, then by node.
TEMPERATURE, SALT, MEANS, MODES, STATES = 0, 1, 7, 13, 27


@equation
def by_layer(link: int, anode: float, separator: float, cathode: float) -> float:
    return anode if link < SEPARATOR else separator if link == SEPARATOR else cathode


@equation
def solve_chain(diagonal: np.ndarray, coupling: np.ndarray, values: np.ndarray, size: int) -> None:
    """Solve a symmetric tridiagonal system into `values`. Rows k and k + 1 share `-coupling[k]`. Spoils `diagonal`."""
    # Each pivot is a ratio of two leading minors, so no division has to wait for the one before it.
    earlier, minor = 1.0, diagonal[0]
    diagonal[0] = 1 / minor
    for k in range(1, size):
        values[k] += coupling[k - 1] * diagonal[k - 1] * values[k - 1]
        earlier, minor = minor, diagonal[k] * minor - coupling[k - 1] * coupling[k - 1] * earlier
        diagonal[k] = earlier / minor
    values[size - 1] *= diagonal[size - 1]
    for k in range(size - 2, -1, -1):
        values[k] = (values[k] + coupling[k] * values[k + 1]) * diagonal[k]


def per_node() -> np.ndarray:
    """Room for one number at each node. In a kernel it is on the caller's stack, so it must not be returned."""
    return np.empty(NODES)


def per_state() -> np.ndarray:
    """The same, for each entry of the state."""
    return np.empty(STATES)


def _keep_on_the_stack(function: Any, length: int) -> None:
    type_callable(function)(lambda context: lambda: types.float64[::1])

    @lower_builtin(function)
    def allocate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.return_type)(context, builder)
        data = cgutils.alloca_once(builder, context.get_data_type(types.float64), size=length)
        size, stride = context.get_constant(types.intp, length), context.get_constant(types.intp, 8)
        context.populate_array(array, data=data, shape=[size], strides=[stride], itemsize=stride, meminfo=None)
        return array._getvalue()


_keep_on_the_stack(per_node, NODES)
_keep_on_the_stack(per_state, STATES)
