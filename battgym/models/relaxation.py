"""First-order relaxation, which every capacitor and heat capacity here obeys."""

from typing import Any

import numpy as np
from numba.extending import overload

from battgym.models.jit import INLINED, Real


def decay(dt_s: Real, tau_s: Real) -> Real:
    """The share of a departure that is left after `dt_s`."""
    return np.exp(-dt_s / tau_s)


@overload(decay, jit_options=INLINED, strict=False)
def _compiled_decay(dt_s: Any, tau_s: Any) -> Any:
    def quickly(dt_s: Any, tau_s: Any) -> Any:
        if not 0 <= dt_s < 0.5 * tau_s:
            return np.exp(-dt_s / tau_s)
        # The (4, 4) Padé approximant is within 1e-10 here, and a call of exp would be a third of a cell's step.
        dt2, tau2 = dt_s * dt_s, tau_s * tau_s
        even = tau2 * (1680 * tau2 + 180 * dt2) + dt2 * dt2
        odd = dt_s * tau_s * (840 * tau2 + 20 * dt2)
        return (even - odd) / (even + odd)

    return quickly
