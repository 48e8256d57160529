import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym.benchmark import transfer
from battgym.benchmark.entrants import built_in_entrants
from battgym.benchmark.ranking import rank
from battgym.benchmark.reports.sheets import sheets_of
from battgym.benchmark.runner import run_benchmark
from battgym.errors import InputError

ID, DFN = "BattCharge-Plating-v0", "BattCharge-Plating-DFN-v0"


def test_every_agent_has_stored_results_and_enkf_mpc_hardly_plates():
    task = gym.make(ID).task
    records = transfer.stored_transfers(task)
    for name in battgym.list_agents(ID):
        assert transfer.is_of(records.get(name), built_in_entrants(name, task)), "run leaderboards/transfer.py"
    least_mv = np.array(records["enkf-mpc"]["least_anode_mv"])
    assert len(least_mv) == 20 and np.sum(least_mv >= 0) >= 19


@pytest.mark.slow
def test_a_stored_result_can_be_played_again():
    task = gym.make(ID).task
    again = transfer.play_transfer(DFN, built_in_entrants("multistage", task), transfer.SEEDS[:1])
    stored = transfer.stored_transfers(task)["multistage"]
    assert again["scores"][0] == pytest.approx(stored["scores"][0], abs=0.005)
    assert again["least_anode_mv"][0] == pytest.approx(stored["least_anode_mv"][0], abs=0.5)


def test_the_table_shows_only_for_the_same_agent_and_settings():
    (contest,) = run_benchmark({ID: {}}, ["multistage"], 1)
    assert sheets_of(rank(contest))[1].title.endswith("on the DFN")
    retuned = [each._replace(fingerprint="other") for each in contest.entrants if each.name == "multistage"]
    assert not transfer.is_of(transfer.stored_transfers(contest.task)["multistage"], retuned)
    contest.task.set_scenario({"age": 0})
    assert len(sheets_of(rank(contest))) == 1


def test_both_plants_are_compared_on_the_same_episodes_and_runs():
    board = rank(run_benchmark({ID: {}})[0])
    rows = {row.agent: row for row in board.rows}
    assert rows["es"].figures["fast_safe_score"] == pytest.approx(
        np.mean([board.safe_values["es"][k % 5, k] for k in range(20)])
    )
    # The two plants agree, so what is left between them is far less than between 20 episodes and 50.
    figures = rows["adaptive-mpc"].figures
    assert abs(figures["dfn_safe_score"] - figures["fast_safe_score"]) < 0.005
    assert abs(figures["dfn_lowest_anode_mv"] - figures["fast_lowest_anode_mv"]) < 3


def test_the_dfn_has_no_leaderboard_of_its_own():
    with pytest.raises(InputError, match="battgym run"):
        run_benchmark({DFN: {}}, ["idle"], 1)
