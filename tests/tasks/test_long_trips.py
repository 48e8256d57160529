import gymnasium as gym
import numpy as np
import pytest

import battgym
from battgym import progress
from battgym.agents import episode
from battgym.control import trajectory
from battgym.data.cycle import CYCLES, Cycle, standard_cycle
from battgym.tasks.trips.long_trips import load_trip

IDS = ("EVEnergy-Cycle-v0", "EVEnergy-Thermal-v0", "EVEnergy-Follow-v0")
RUN_MPS = standard_cycle("udds").speed_mps[20:126]  # from rest to rest


def logged(time_s, speed_mps):
    return Cycle("day", np.array(time_s, dtype=float), np.array(speed_mps, dtype=float), np.zeros(len(time_s)))


def with_gap(first_mps, second_mps, gap_s=30_000):
    time_s = np.append(np.arange(len(first_mps)), len(first_mps) - 1 + gap_s + np.arange(len(second_mps)))
    return logged(time_s, np.append(first_mps, second_mps))


@pytest.mark.parametrize("name", CYCLES)
def test_standard_cycles_stay_as_they_are(name):
    cycle = standard_cycle(name)
    assert load_trip(cycle) is cycle


@pytest.mark.parametrize("env_id", IDS)
def test_a_parked_gap_becomes_a_minute(env_id):
    with pytest.warns(UserWarning, match="1 parked stretch.* lasts 270 s instead of 30210 s"):
        env = gym.make(env_id, cycle=with_gap(RUN_MPS, RUN_MPS))
    assert np.array_equal(env.task.table[:271, -1], np.concatenate([RUN_MPS, np.zeros(59), RUN_MPS]))


def test_a_receiver_that_keeps_logging_noise_is_parked_too():
    noise_mps = np.random.default_rng(0).uniform(0, 0.2, 4000)
    speed_mps = np.concatenate([noise_mps, RUN_MPS, noise_mps, RUN_MPS, noise_mps])
    with pytest.warns(UserWarning, match="3 parked"):
        trip = load_trip(logged(np.arange(len(speed_mps)), speed_mps))
    assert trip.duration_s == 3 * 60 + 2 * 105 and trip.distance_m == pytest.approx(2 * RUN_MPS.sum())


@pytest.mark.parametrize(
    "cycle",
    [with_gap(RUN_MPS, RUN_MPS, 290), with_gap(RUN_MPS[:50], RUN_MPS[50:], 400), logged([0, 900, 1800], [0, 20, 0])],
    ids=["a red light", "a tunnel", "a sketch"],
)
def test_what_is_not_parking_is_left_alone(cycle):
    assert load_trip(cycle) is cycle


@pytest.mark.parametrize("env_id", IDS)
def test_a_trip_of_months_is_refused_at_once(env_id):
    with pytest.raises(ValueError, match="lasts 2400.00 h .* may last 8 h"):
        gym.make(env_id, cycle=logged([0, 100 * 86400], [20, 20]))


def test_only_a_long_trip_says_how_far_it_has_come(monkeypatch):
    said = []
    monkeypatch.setattr(progress.Progress, "report", lambda _, text: said.append(text))
    battgym.evaluate("pid", IDS[0], episodes=1, cycle=logged(np.arange(106), RUN_MPS))
    assert not said
    for module in (episode, trajectory):
        monkeypatch.setattr(module, "LONG_STEPS", 100)
    battgym.evaluate("pid", IDS[0], episodes=1, cycle=logged(np.arange(106), 1.01 * RUN_MPS))
    assert "at 50 of 105 s of the trip" in said and any(each.startswith("optimising 105 steps: loss") for each in said)
