import numpy as np
import pytest

from battgym.agents.agent import Replay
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
    assert claims["late_gap"].condition.high == pytest.approx(
        2.341 / 2, abs=5e-4
    )  # half the gap under constant current


@pytest.mark.slow
def test_a_wrong_controller_fails_every_claim(runs_of, unrefuted):
    runs = runs_of("fang")

    def everywhere(trace):
        return fang.claims(fang.Runs({0.95: trace}, {0.95: trace}, trace))

    def holding(current_a, noisy):
        return fang.charge(Replay(np.array([[(current_a - 3.5) / 10.5]])), 0.95, noisy=noisy)  # −7 to 14 A

    first = "targets_1 linear flat_current gap_falls late_gap harm"
    second, constant = "targets_2 current_falls bulk surface", "cc_current cc_gap"
    wrong = {
        "idle": (everywhere(holding(0, noisy=False)), f"{first} {second} {constant}"),
        "wrong sign": (everywhere(holding(-1, noisy=False)), f"{first} {second} {constant}"),
        "the right constant current, under noise": (
            fang.claims(runs._replace(first={0.95: (steady := holding(2.275, noisy=True))}, second={0.95: steady})),
            "linear flat_current gap_falls late_gap harm current_falls bulk surface",
        ),
        "each in another's place": (
            fang.claims(fang.Runs(runs.second, runs.first, runs.first[0.95])),
            f"linear flat_current current_falls bulk surface {constant}",
        ),
    }
    assert not unrefuted("fang", wrong)
