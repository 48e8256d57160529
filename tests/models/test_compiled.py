"""The helpers that have a quicker form inside kernels, against NumPy."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from battgym.models import saft
from battgym.models.deferred import DEFERRED
from battgym.models.jit import kernel
from battgym.models.relaxation import decay
from battgym.models.tables import invert, lookup


@kernel
def compiled(table, x, y, share):
    return lookup(table, 4, x), invert(table, 1, (share, 1 - share, 0.0), y), decay(abs(x), y - 3)


@pytest.mark.slow
@given(st.floats(-0.5, 1.5), st.floats(3.01, 4.2), st.floats(0, 1))
def test_kernels_agree_with_numpy(x, y, share):
    table = saft.TABLE
    blend = share * table[:, 1] + (1 - share) * table[:, 2]
    expected = np.interp(x, table[:, 0], table[:, 4]), np.interp(y, blend, table[:, 0]), np.exp(-abs(x) / (y - 3))
    assert compiled(table, x, y, share) == pytest.approx(expected, abs=1e-10)


def test_our_equations_become_machine_code_only_inside_a_kernel():
    """If a new Numba fails this, everything still works, but the first use of a task is slower."""
    helper = numba.njit(no_cpython_wrapper=True, **DEFERRED)(lambda x: 2 * x)
    assert numba.njit(lambda x: helper(x) + 1)(1.5) == 4.0  # `kernel` would load it from the disk in a second run
    (result,) = helper.overloads.values()
    assert result.library.get_pointer_to_function(result.fndesc.llvm_func_name) == 0
