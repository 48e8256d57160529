import numpy as np
import pytest

from battgym.models.bulk_surface import FANG, FANG_SPAN_V
from battgym.papers import fang


def test_lqcwfts_draws_the_check_currents():
    trace = fang.charge("lqcwfts", 0.95, noisy=False)
    # Row k + 1 holds the current that flows from second k.
    assert trace["current_a"][[1, 3601, 5401, 6301]] == pytest.approx([2.938, 2.916, 1.792, 0.428], abs=1e-3)
    assert trace["soc"][-1] == pytest.approx(0.95, abs=1e-6)


def test_the_reference_is_the_papers_exponential():
    rise = (1 - np.exp(-np.arange(7201) / 1800)) / (1 - np.exp(-4))
    assert fang.reference_soc(0.75) == pytest.approx(0.3 + 0.45 * rise, abs=1e-4)


def test_the_two_charges_add_up_to_the_soc():
    bulk, surface = fang.capacitor_socs({"soc": np.array([0.6]), "gap_v": np.array([0.01])})
    assert np.average([bulk, surface], 0, [FANG.bulk_f, FANG.surface_f]) == pytest.approx(0.6)
    assert (surface - bulk) * FANG_SPAN_V == pytest.approx(0.01)


@pytest.mark.slow
def test_every_claim_holds(claims_of):
    claims = claims_of("fang")
    assert {claim.verdict for claim in claims.values()} == {"holds"}
    assert claims["late_gap"].condition.high == pytest.approx(2.341, abs=1e-3)  # the gap under constant current
