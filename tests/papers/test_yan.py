from unittest.mock import patch

import numpy as np
import pytest

from battgym.agents.agent import Replay
from battgym.agents.episode import Episode
from battgym.baselines.catalog import make_agent
from battgym.baselines.charge_mpc.agents import MpcGa
from battgym.papers import yan, yan_estimate, yan_lab
from battgym.papers.runs import episode, run
from battgym.papers.yan_charges import Match, Pair, cccv_lasting, matched, point_of

FRONT = "dominates_2c dominates_2.5c dominates_3c dominates_3.5c dominates_4c dominates_4.5c dominates_whole"
LAB_FRONT = "lab_dominates_1c lab_dominates_1.5c lab_dominates_2c lab_dominates_2.5c"
SHAPES, LAB_SHAPES = "starts_lower middle_higher", "lab_starts_high lab_second_high lab_ends_low"


@pytest.mark.parametrize(("seconds", "cccv_k", "best_k"), [(1620, 5.51, 5.22), (1071, 8.46, 8.27), (798, 11.25, 11.06)])
def test_the_saving_is_measured_against_cccv_of_equal_duration(seconds, cccv_k, best_k):
    rival = cccv_lasting(yan.bench(), seconds)
    best = Episode({"time_s": np.array([0, seconds]), "temperature_c": np.array([20, 20 + best_k])}, [], [], 0, 0)
    assert point_of(rival)[0] == pytest.approx(seconds / 60, rel=1e-3)
    assert Match(best, rival).saving_percent() == pytest.approx(100 * (1 - best_k / cccv_k), abs=0.4)


@pytest.mark.slow
def test_mpc_gains_nothing_over_cccv_and_the_best_profile_little(claims_of, failing):
    claims = claims_of("yan")
    savings = [claim.ours for key, claim in claims.items() if key.startswith("dominates")]
    assert len(savings) == 7 and -4 < min(savings) < 0 and max(savings) < 1
    assert 1 < claims["room"].ours < 5
    lab = "lab_dominates_1c lab_starts_high lab_second_high"
    assert failing("yan") == set(f"{FRONT} {SHAPES} too_hot {lab}".split())


@pytest.mark.slow
def test_on_lifepo4_mpc_keeps_to_3c_and_saves_nothing_at_the_peak(runs_of):
    for pair in runs_of("yan").lab.values():
        assert pair.mpc.played.trace["current_a"].max() <= 3 * 2.5825 and pair.mpc.saving_percent("peak_c") < 0


class Deaf(yan_estimate.Observer):
    """Never corrects, and so only counts charge from its guess."""

    def correct(self, current_a, voltage_v):
        pass


def in_place_of_mpc(runs, saft, lab):
    def front(pairs, match):
        return {rate_c: Pair(pair.cccv, match) for rate_c, pair in pairs.items()}

    fronts = {"front": front(runs.front, saft), "whole": front(runs.whole, saft), "lab": front(runs.lab, lab)}
    return yan.claims(runs._replace(**fronts, coolest=saft))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the agent's gains were tuned for another cell")
def test_a_wrong_controller_or_estimator_fails_every_claim(runs_of, unrefuted):
    runs, saft, lab = runs_of("yan"), yan.bench(), yan_lab.bench()

    def playing(saft_agent, lab_agent):
        return in_place_of_mpc(runs, matched(saft, episode(saft, saft_agent)), matched(lab, episode(lab, lab_agent)))

    with patch.object(MpcGa, "fitness", lambda self, currents_a, wanted_soc: np.full(len(currents_a), np.inf)):
        unsolved = playing(make_agent("mpc-ga", saft, rate_c=3), make_agent("mpc-ga", lab, rate_c=2))
    everything = f"{FRONT} room {SHAPES} {LAB_FRONT} {LAB_SHAPES}"
    deaf = runs.estimate._replace(estimating=yan_estimate.on_estimate(saft, Deaf))
    wrong = {
        "idle": (playing("idle", "idle"), f"similar {everything}"),
        "CC-CV with the lead": (
            playing(make_agent("cccv", saft, rate_c=3.15), make_agent("cccv", lab, rate_c=2.2)),
            everything,
        ),
        "full current throughout": (playing(*[Replay(np.ones((1, 1)))] * 2), f"similar {everything}"),
        "a search that always fails": (unsolved, f"similar {everything}"),
        "3C in place of 6C": (yan.claims(runs._replace(fastest=runs.whole[3].cccv)), "too_hot"),
        "a filter that never corrects": (yan_estimate.claims(deaf), "estimate_converges estimate_serves"),
    }
    assert not unrefuted("yan", wrong)


@pytest.mark.slow
def test_the_claims_that_fail_can_hold(runs_of):
    runs, env = runs_of("yan"), yan.bench()
    rising = matched(env, episode(env, Replay(np.linspace(-0.25, 0.25, 25)[:, None])))  # from 2.25C to 3.75C
    hot = run(yan.bench(whole=True, ambient_c=25), "cccv", rate_c=6)
    claims = in_place_of_mpc(runs, runs.coolest, rising) + in_place_of_mpc(runs._replace(fastest=hot), rising, rising)
    assert {claim.key for claim in claims if claim.verdict == "holds"} >= set(f"{FRONT} {SHAPES} too_hot".split())
