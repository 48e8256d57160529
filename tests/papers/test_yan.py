import pytest

from battgym.papers import yan
from battgym.papers.runs import nominal


@pytest.mark.parametrize(("seconds", "cccv_k", "best_k"), [(1620, 5.51, 5.22), (1071, 8.46, 8.27), (798, 11.25, 11.06)])
def test_the_saving_is_measured_against_cccv_of_equal_duration(seconds, cccv_k, best_k):
    saving = yan.saving_percent(nominal(yan.ENV_ID), (seconds / 60, best_k))
    assert saving == pytest.approx(100 * (1 - best_k / cccv_k), abs=0.4)


@pytest.mark.slow
def test_mpc_gains_nothing_over_cccv_and_the_oracle_little(claims_of, failing):
    claims = claims_of("yan")
    savings = [claim.ours for key, claim in claims.items() if key.startswith("dominates")]
    assert len(savings) == 7 and -4 < min(savings) < 0 and max(savings) < 1
    assert 1 < claims["room"].ours < 5
    assert {key for key in failing("yan") if not key.startswith("dominates")} == {"too_hot", "starts_lower"}
