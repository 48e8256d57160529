"""Regenerate the shipped cells from their authors' measurements.

    python baselines/fit_cells.py FOLDER [--cell NAME]...

FOLDER holds the logs named below, as CSV files with the columns time_s, current_a, voltage_v and temperature_c,
converted from the data sets that the credits cite. Those of the LG M50's cell 786 are the tester's own exports. The
Panasonic LA92 and US06 logs and the A123's 3C charge are left out, so that they can test the fits.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from battgym.data.cell_log import CellLog
from battgym.data.fitted_cell import CELLS_FOLDER
from battgym.data.fitting.fit import fit_cell
from battgym.data.reading.cell_export import read_cell_log
from battgym.errors import InputError

PANASONIC = (
    "Panasonic 18650PF. Fitted to measurements by P. Kollmeyer, University of Wisconsin-Madison, 2018, "
    "doi:10.17632/wykht8y7tg.1 (reported as CC BY 4.0)."
)
VERSION_1 = ("3rc", "a123")  # these keep that format, which has no record of the logs' coverage for tasks to warn of
ONLY_CHARGE = "lgm50_45c_1p5c.csv"  # its discharge does not agree with the voltage at which it starts
RECIPES: dict[str, tuple[list[str], dict[str, Any], str]] = {
    "3rc": (
        [f"pan18650pf_25c_{test}.csv" for test in ("mixed1", "hwfet", "1c_cccv_charge")],
        {"rc_pairs": 3, "capacity_ah": 2.9, "min_voltage_v": 2.5, "max_voltage_v": 4.2},
        PANASONIC,
    ),
    "pan18650pf": (
        [
            *(f"pan18650pf_{chamber}c_{test}.csv" for chamber in (25, 10, 0) for test in ("mixed1", "hwfet")),
            "pan18650pf_25c_1c_cccv_charge.csv",
        ],
        {"rc_pairs": 2, "capacity_ah": 2.9, "min_voltage_v": 2.5, "max_voltage_v": 4.2},
        PANASONIC,
    ),
    "a123": (
        [
            f"a123_26650_25c_{test}.csv"
            for test in ("c30_ocv_discharge", "c30_ocv_charge", "cccv_1c", "cccv_2c", "cccv_4c", "udds")
        ],
        {"rc_pairs": 2, "min_voltage_v": 2.0, "max_voltage_v": 3.6},
        "A123 26650 LiFePO4. Fitted to measurements by A. Kawakita de Souza, University of Colorado Colorado Springs, "
        "2021, doi:10.17632/p8kf893yv3.1 (CC BY 4.0).",
    ),
    "lg-m50-measured": (
        [
            *(f"Cell786_0p5C_{chamber}degC.csv" for chamber in (0, 10, 25)),
            "lgm50_25c_1c.csv",
            "lgm50_25c_2c.csv",
            ONLY_CHARGE,
        ],
        {"like": "lg-m50", "capacity_ah": 5.0, "members": 64, "seed": 0},
        "LG M50. Fitted to measurements by F. Brosa Planella, M. Sheikh and W. D. Widanage, Electrochimica Acta 388 "
        "(2021) 138524, and to the rate tests in PyBOP's examples (both BSD 3-Clause). The prior is that of Chen et "
        "al. 2020 and O'Kane et al. 2022. No anode was measured.",
    ),
}


def _log(path: Path) -> CellLog:
    log = read_cell_log(path)
    if path.name != ONLY_CHARGE:
        return log
    rows = slice(np.argmax(log.current_a > 0) - 1, None)
    return CellLog(
        log.name, *(getattr(log, key)[rows] for key in ("time_s", "current_a", "voltage_v", "temperature_c"))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="the folder of the logs")
    parser.add_argument("--out", type=Path, default=CELLS_FOLDER, help="the folder to write to")
    parser.add_argument("--cell", action="append", choices=RECIPES, help="by default, all")
    arguments = parser.parse_args()
    for name in arguments.cell or RECIPES:
        files, keywords, credit = RECIPES[name]
        try:
            cell = fit_cell([_log(arguments.folder / file) for file in files], name=name, **keywords)
            coverage = None if name in VERSION_1 else cell.coverage
            replace(cell, credit=credit, coverage=coverage).save(arguments.out / f"{name}.json")
        except InputError as error:
            parser.error(str(error))
        for fit in cell.fits:
            print(f"{name}: {fit.name}: {1e3 * fit.voltage_rms_v:.1f} mV RMS from SOC {fit.start_soc:.3f}")


if __name__ == "__main__":
    main()
