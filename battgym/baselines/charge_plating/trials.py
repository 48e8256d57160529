"""A plating agent's batch of episodes, in the terms that its tuning uses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from battgym.agents.batches import play_batch
from battgym.baselines.charge_plating.charger import Charger


class Trials(NamedTuple):
    """One entry for each episode. A room is the least distance from a limit, negative if that was broken."""

    minutes: np.ndarray
    violated: np.ndarray
    anode_room_v: np.ndarray
    voltage_room_v: np.ndarray
    heat_room_k: np.ndarray


def play_all(agent: Charger, seeds: Sequence[int]) -> Trials:
    """On the agent's own task."""
    played = play_batch(agent.task, agent, seeds)
    return Trials(played.time_s / 60, played.cost > 0, *played.rooms.T[:3])
