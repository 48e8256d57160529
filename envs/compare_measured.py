"""Replay measured charges of the LG M50 in the plating task's model, and print the errors that its page gives.

python envs/compare_measured.py FOLDER [--cell NAME]

FOLDER holds Cell786_0p5C_{25,10,0}degC.csv, from github.com/brosaplanella/TEC-reduced-model, and
lgm50_45c_1p5c.csv, the 1.5C test at 45 °C of PyBOP's LGM50_5Ah_RateTest.mat as a table. Nothing is fitted. The
cell is fresh and starts at rest, at the voltage and temperature that were measured just before each charge.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np

import battgym
from battgym.models.electrochemistry.ageing import FRESH, Plant
from battgym.models.electrochemistry.cells import Cells, stacked
from battgym.tasks.charge_plating import DT_S

FILES = {45: "lgm50_45c_1p5c.csv", **{each: f"Cell786_0p5C_{each}degC.csv" for each in (25, 10, 0)}}  # by chamber
_LEAST_S = 1800  # a shorter charge only tops the cell up


class Errors(NamedTuple):
    """The model less the measurement, over the constant-current part of one charge."""

    chamber_c: int
    rms_v: float
    mean_v: float
    rms_k: float


def errors_of(folder: Path, cell: str = "lg-m50") -> Iterator[Errors]:
    task = gym.make("BattCharge-Plating-v0", cell=cell).unwrapped.task
    cells = Cells(task.config, task.table)
    for chamber_c, name in FILES.items():
        log = battgym.read_cell_log(folder / name)
        is_constant = np.abs(log.current_a / np.max(log.current_a) - 1) < 0.02
        for first, after in np.flatnonzero(np.diff(is_constant, prepend=False, append=False)).reshape(-1, 2):
            rested = np.flatnonzero(log.current_a[:first] == 0)[-1]
            time_s = np.arange(log.time_s[first] + DT_S, log.time_s[after - 1], DT_S)
            if len(time_s) * DT_S < _LEAST_S:
                continue
            plant = stacked(Plant(log.temperature_c[rested], FRESH.cooling_w_per_m2_k))
            states, ours = cells.at_rest(plant, log.voltage_v[rested]), []
            for current_a in np.interp(time_s, log.time_s, log.current_a):
                states = (stepped := cells.step(states, plant, current_a, DT_S)).states
                ours.append((stepped.voltage_v, stepped.temperature_c))
            off_v, off_k = np.transpose(ours) - [
                np.interp(time_s, log.time_s, e) for e in (log.voltage_v, log.temperature_c)
            ]
            yield Errors(chamber_c, np.sqrt(np.mean(off_v**2)), off_v.mean(), np.sqrt(np.mean(off_k**2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--cell", default="lg-m50")
    arguments = parser.parse_args()
    for each in errors_of(arguments.folder, arguments.cell):
        print(
            f"{each.chamber_c} °C: {1e3 * each.rms_v:.0f} mV RMS, {1e3 * each.mean_v:+.0f} mV on average, "
            f"{each.rms_k:.1f} K"
        )


if __name__ == "__main__":
    main()
