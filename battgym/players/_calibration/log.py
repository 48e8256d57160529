"""An agent's sound episodes, as its supervisor sees them."""

from itertools import count
from types import SimpleNamespace
from typing import Any

import numpy as np

from battgym.agents._charging_rules import ChargerSupervisor
from battgym.agents._supervisor import Supervisor
from battgym.agents.batches import EpisodeTotals
from battgym.agents.seeds import TUNING_SEEDS
from battgym.envs._faults import COARSE, Fault
from battgym.envs._sensing import Sensing
from battgym.errors import InputError
from battgym.players._player import Player

NEVER = 1e9  # as a threshold, it turns its rule off
FINE = 1 / 16  # of a coarse converter's step: a reading with changes this small is as good as exact
_CHUNK, _MOST_STEPS = 256, 1_000_000
Steps = SimpleNamespace  # each of a supervisor's values at every step with good readings, in the order of time


def rounded(value: float) -> float:
    return float(f"{min(value, NEVER):.5g}")


def peaks(steps: Steps, values: np.ndarray) -> np.ndarray:
    """The highest of each episode."""
    found = np.full(steps.episode.max() + 1, -np.inf)
    np.maximum.at(found, steps.episode, values)
    return found[np.isfinite(found)]


def sound_steps(player: Player, thresholds: dict[str, float], episodes: int) -> tuple[Steps, EpisodeTotals]:
    """Half of the episodes have a coarse converter, a quarter a finer one, and a quarter none."""
    log, parts, rng = _Log(thresholds), [], np.random.Generator(np.random.PCG64(0))
    player.thresholds = log
    for first in range(0, episodes, _CHUNK):
        seeds = TUNING_SEEDS[first : min(first + _CHUNK, episodes)]
        kinds, finer = np.arange(len(seeds)) % 4, (FINE / 2) ** rng.random(len(seeds))
        shares, at_s = np.where(kinds == 1, finer, 1), np.where(kinds == 3, np.inf, 0.0)
        faults = [Fault(COARSE, each.name, each.resolution * shares, at_s) for each in player.sensing.readings]
        parts.append(player.outcomes(seeds, faults=faults))
        if np.isinf(parts[-1].totals.cost).any():
            raise InputError(f"{player.spec} gave an action of NaN or infinity on sound readings: audit it first")
        if sum(each.steps.sum() for each in parts) > _MOST_STEPS:
            break
    whole = {name: np.concatenate([each[name] for each in log.steps]) for name in log.steps[0]}
    steps = Steps(**{name: each[whole["strikes"] == 0] for name, each in whole.items()})
    return steps, EpisodeTotals.joined(each.totals for each in parts)


class _Log:
    """Stands in for the thresholds in a player."""

    def __init__(self, thresholds: dict[str, float]) -> None:
        self.values, self.episodes = thresholds, count()
        self.steps: list[dict[str, np.ndarray]] = []

    def supervisor(self, sensing: Sensing) -> Supervisor:
        return (_WatchingCharger if sensing.declared.charging else _Watching)(sensing, self)


class _Watching(Supervisor):
    """It idles now and then in a fifth of the episodes, so that the way back from a bad reading counts as sound."""

    def __init__(self, sensing: Sensing, log: _Log) -> None:
        super().__init__(sensing, log.values)
        self.log = log

    def begin(self, now: np.ndarray, observed: np.ndarray) -> None:
        super().begin(now, observed)
        self.memory.episode, self.memory.age = np.array([next(self.log.episodes) for _ in now]), np.zeros(len(now), int)

    def implausible(self, physical: np.ndarray, now: np.ndarray, is_first: bool) -> np.ndarray:
        memory, (fall, rise) = self.memory, self.moves(now)
        self.found, memory.age = {"now": now, "fall": fall, "rise": rise}, memory.age + 1
        return 1 * ((memory.episode % 5 == 0) & ((memory.age + memory.episode) % 97 == 0) & (not is_first))

    def screen(self, observed: np.ndarray) -> np.ndarray:
        seen = super().screen(observed)
        self.log.steps.append({name: each for name, each in vars(self.memory).items() if name != "seen"} | self.found)
        return seen


class _WatchingCharger(_Watching, ChargerSupervisor):
    def measures(self, physical: np.ndarray, now: np.ndarray, is_good: np.ndarray) -> dict[str, Any]:
        signs = physical[:, [self.sensing.names.index(name) for name in self.signs]]
        measures = super().measures(physical, now, is_good)
        self.found |= measures | {"signs": signs, "own_rise_v": self.own_rise_v(now)}
        return measures
