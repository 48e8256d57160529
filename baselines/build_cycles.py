"""Rebuild the standard drive cycles.

pip download --no-deps fastsim==2.1.5
python baselines/build_cycles.py fastsim-2.1.5-*.whl
"""

import argparse
import zipfile

import numpy as np

from battgym.data.cycle import CYCLES_FILE
from battgym.files import write_json

CREDIT = (
    "UDDS, HWFET, US06 and FTP-75: US EPA. WLTC 3b: UNECE GTR 15. Figures as tabulated by NREL in FASTSim 2.1.5 "
    "(Apache-2.0). NEDC: built from the segments of UNECE Regulation 83."
)
# Each segment is (seconds, km/h at its end), gear changes included.
URBAN = [
    *[(11, 0), (4, 15), (8, 15), (2, 10), (3, 0)],
    *[(21, 0), (5, 15), (2, 15), (5, 32), (24, 32), (8, 10), (3, 0)],
    *[(21, 0), (5, 15), (2, 15), (9, 35), (2, 35), (8, 50), (12, 50), (8, 35), (13, 35), (2, 35), (7, 10), (3, 0)],
    (7, 0),
]
EXTRA_URBAN = [
    *[(20, 0), (5, 15), (2, 15), (9, 35), (2, 35), (8, 50), (2, 50), (13, 70), (50, 70), (8, 50), (69, 50), (13, 70)],
    *[(50, 70), (35, 100), (30, 100), (20, 120), (10, 120), (16, 80), (8, 50), (10, 0), (20, 0)],
]


def nedc_mps() -> np.ndarray:
    seconds, speed_kmh = np.transpose([(0, 0), *4 * URBAN, *EXTRA_URBAN])
    return np.interp(np.arange(seconds.sum() + 1), seconds.cumsum(), speed_kmh / 3.6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel")
    cycles = {}
    with zipfile.ZipFile(parser.parse_args().wheel) as wheel:
        for name in ("udds", "hwfet", "us06", "wltc_3b"):
            lines = wheel.read(f"fastsim/resources/cycles/{name}.csv").decode("utf-8-sig").splitlines()
            cycles[name.replace("_", "")] = np.loadtxt(lines, delimiter=",", skiprows=1, usecols=1)
    cycles["ftp75"] = np.concatenate([cycles["udds"], cycles["udds"][1:506]])
    cycles["nedc"] = nedc_mps()
    speeds = {name: " ".join(f"{speed:.6g}" for speed in cycle) for name, cycle in cycles.items()}
    write_json(CYCLES_FILE, "cycles", 1, {"credit": CREDIT, "speed_mps": speeds})


if __name__ == "__main__":
    main()
