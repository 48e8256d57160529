"""A charger as a table for a cell tester: for each chamber temperature, constant currents and then a constant voltage.

A tester runs no heat loop and reads no table on the cell's temperature. So the charger plays a fleet of cells at each
temperature, and each stage gets the least current that it gave to any of them in that range of the voltage.
"""

import csv
import io
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from battgym.agents.batches import Seen, batch_steps, play_batch
from battgym.agents.seeds import TUNING_SEEDS, VALIDATION_SEEDS
from battgym.baselines.charge_plating.charger import Charger, GuardedCharger
from battgym.baselines.charge_plating.protocols import Multistage
from battgym.envs.batch import started

PROTOCOL_FILE = "protocol.csv"
_FLEET, _STAGES, _APART_K, _CHECKED = 200, 8, 5.0, 100
_COLUMNS = ("chamber_c", "step", "mode", "current_a", "rate_c", "voltage_v", "stop_soc", "stop_temperature_c")


class _Protocol(NamedTuple):
    chambers_c: np.ndarray
    ends_v: np.ndarray  # of each stage. The last is then held
    currents_a: np.ndarray  # by chamber and stage


def protocol_of(charger: GuardedCharger) -> _Protocol:
    low_c, high_c = charger.task.ranges["ambient_c"]
    chambers_c = np.linspace(low_c, high_c, int(np.ceil((high_c - low_c) / _APART_K)) + 1).round(1)
    ends_v = np.array([charger.held_v])
    if isinstance(charger, Multistage):
        first_v = charger.voltage.low + charger.VOLTAGE_SHARES[0] * (charger.voltage.high - charger.voltage.low)
        ends_v = np.linspace(first_v, charger.held_v, _STAGES + 1)[1:]
    ends_v = np.floor(1e3 * ends_v) / 1e3
    currents_a = np.array([_least_currents_a(charger, each, ends_v) for each in chambers_c])
    return _Protocol(chambers_c, ends_v, np.array([[float(f"{a:.4g}") for a in row] for row in currents_a]))


def _least_currents_a(charger: GuardedCharger, chamber_c: float, ends_v: np.ndarray) -> np.ndarray:
    """Without its voltage loop, which the last step of the protocol stands for. A cell counts until it gets there."""
    task, unheld = charger.task, copy(charger)
    unheld.held_v = np.inf
    unheld.reset()
    batch, _ = started(task, TUNING_SEEDS[:_FLEET])
    quiet = {"ambient_c": chamber_c, "voltage_noise_v": 0, "temperature_noise_k": 0}
    observed, _ = batch.reset(TUNING_SEEDS[:_FLEET], quiet, np.ones(_FLEET, bool), np.random.default_rng(0))
    least_a, stages, counts = np.full(len(ends_v) + 1, task.max_current_a), np.zeros(_FLEET, int), np.ones(_FLEET, bool)
    for step in batch_steps(batch, observed, unheld.act_on_all):
        info, counts = task.as_info(step.results), counts & step.is_running
        np.minimum.at(least_a, stages[counts], info["current_a"][counts])
        stages = np.maximum(stages, np.searchsorted(ends_v, info["voltage_v"]))
        if not (counts := counts & (stages < len(ends_v))).any():
            break
    # Every stage needs a current. One that no cell met is held to its neighbours'.
    met = np.flatnonzero(least_a[:-1] < task.max_current_a)
    return np.interp(np.arange(len(ends_v)), met, least_a[met]) if len(met) else least_a[:-1]


def as_csv(protocol: _Protocol, charger: GuardedCharger) -> str:
    text, task = io.StringIO(), charger.task
    writer, stops = csv.writer(text, lineterminator="\n"), (task.ranges["target_soc"][0], task.max_temperature_c)
    writer.writerow(_COLUMNS)
    for chamber_c, currents_a in zip(protocol.chambers_c, protocol.currents_a, strict=True):
        steps = [*(("CC", *each) for each in zip(currents_a, protocol.ends_v, strict=True))]
        for k, (mode, current_a, voltage_v) in enumerate([*steps, ("CV", *steps[-1][1:])], 1):
            numbers = current_a, float(f"{current_a / task.design.capacity_ah:.4g}"), voltage_v, *stops
            writer.writerow([f"{chamber_c:g}", k, mode, *(f"{each:g}" for each in numbers)])
    return text.getvalue()


class _Tester(Charger):
    """Plays a protocol. It holds the voltage with the charger's integrator, where a real tester would be quicker."""

    def __init__(self, charger: GuardedCharger, protocol: _Protocol, rows: Sequence[int]) -> None:
        super().__init__(charger.task)
        self.a_per_v, self.protocol, self.rows = charger.a_per_v, protocol, np.array(rows)

    def begin(self, seen: Seen) -> None:
        self.memory.rows, self.memory.highest_v = self.rows, seen.voltage_v

    def learn(self, seen: Seen) -> None:
        self.memory.highest_v = np.maximum(self.memory.highest_v, seen.voltage_v)

    def physical_actions(self, seen: Seen) -> np.ndarray:
        _, ends_v, currents_a = self.protocol
        wanted_a = currents_a[self.memory.rows, np.searchsorted(ends_v[:-1], self.memory.highest_v)]
        return np.minimum(wanted_a, seen.current_a + self.a_per_v * (ends_v[-1] - seen.voltage_v))


def tried(protocol: _Protocol, charger: GuardedCharger) -> str:
    """How it does on other cells than those that it was made from, beside the charger itself."""
    rows = np.repeat(np.arange(len(protocol.chambers_c)), _CHECKED)
    seeds = range(VALIDATION_SEEDS[0], VALIDATION_SEEDS[0] + len(rows))
    options = [{"ambient_c": protocol.chambers_c[row]} for row in rows]
    ours, its = (
        play_batch(charger.task, each, seeds, options) for each in (_Tester(charger, protocol, rows.tolist()), charger)
    )
    return (
        f"on {len(rows)} simulated cells, {PROTOCOL_FILE} takes {ours.time_s.mean() / 60:.0f} min and breaks a limit "
        f"in {ours.violated.sum()}; the charger itself takes {its.time_s.mean() / 60:.0f} min and breaks one "
        f"in {its.violated.sum()}"
    )
