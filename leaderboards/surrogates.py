"""Rebuild the surrogate leaderboard: surrogates.md, surrogates.png, and the rows that the package ships.

    python leaderboards/surrogates.py [FOLDER]

FOLDER holds the measured logs, as for baselines/fit_cells.py. Without it, the measured cells are left out.
"""

import argparse
from pathlib import Path

from battgym.benchmark.store import SURROGATES_FILE
from battgym.benchmark.surrogate_board import score_surrogates, write_board
from battgym.errors import InputError


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?", help="the folder of the measured logs")
    arguments = parser.parse_args()
    if arguments.folder is None:
        print("The measured cells are left out, for lack of FOLDER.")
    try:
        write_board(score_surrogates(arguments.folder), Path(__file__).parent, SURROGATES_FILE)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
