"""Rebuild the surrogate leaderboard: surrogates.json, surrogates.md and surrogates.png.

    python leaderboards/surrogates.py [FOLDER] [--out DIR]

FOLDER holds the measured logs, as for baselines/fit_cells.py. Without it, the measured cells are left out.
"""

import argparse
from pathlib import Path

from battgym.benchmark.surrogate_board import score_surrogates, write_board
from battgym.errors import InputError


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?", help="the folder of the measured logs")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent, help="the folder to write to")
    arguments = parser.parse_args()
    if arguments.folder is None:
        print("The measured cells are left out, for lack of FOLDER.")
    try:
        write_board(score_surrogates(arguments.folder), arguments.out)
    except InputError as error:
        parser.error(str(error))
    print(f"Wrote {arguments.out / 'surrogates.md'}")


if __name__ == "__main__":
    main()
