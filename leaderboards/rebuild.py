"""Rebuild the leaderboards in this folder, and the stored results that the package ships, under the full protocol.

python leaderboards/rebuild.py [--keep-shipped] [--jobs N] [--scheduler ADDRESS]

Finished episodes are kept under runs/leaderboard, so the script resumes. They are matched by task, gains and weights
and not by code: delete that folder after changing an agent. Decision times need an otherwise idle core per job.
--keep-shipped starts from the package's results, so that only agents with new gains or weights play.
"""

import argparse
from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path

import battgym
from battgym.baselines.charge_mpc.pareto import draw_fronts, pareto_fronts
from battgym.benchmark.ranking import rank
from battgym.benchmark.reports import write_reports
from battgym.benchmark.runner import run_benchmark
from battgym.benchmark.store import PARETO_FILE, Store, ship_baselines, stored_baselines
from battgym.envs.rendering.drawing import save_figure_pair
from battgym.files import write_json
from battgym.registry import HARDWARE_IDS, RANKED_IDS

HERE = Path(__file__).parent
RUNS = HERE.parent / "runs" / "leaderboard"


def keep_shipped() -> None:
    store = Store(RUNS)
    for env_id in battgym.ENV_IDS:
        for key, outcome in stored_baselines(env_id).items():
            if key not in store.outcomes:
                store.add(outcome)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--keep-shipped", action="store_true")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--scheduler")
    arguments = parser.parse_args()
    if arguments.keep_shipped:
        keep_shipped()
    play = partial(run_benchmark, episodes=50, jobs=arguments.jobs, scheduler=arguments.scheduler, out=RUNS)
    contests = play({env_id: {} for env_id in battgym.ENV_IDS})
    contests += play({env_id: {"hardware": 1} for env_id in HARDWARE_IDS})
    outcomes = defaultdict(list)
    for contest in contests:
        if contest.failures:
            raise SystemExit(f"{contest.task.env_id}: {contest.failures}")
        outcomes[contest.task.env_id] += [each for name in contest.shown for run in contest.runs(name) for each in run]
        contest.reused = 0  # that this script resumed is no news to a reader
    for env_id, played in outcomes.items():
        ship_baselines(env_id, played)
    fronts = {f"Air at {ambient_c} °C": pareto_fronts(ambient_c) for ambient_c in (10, 20)}
    write_json(PARETO_FILE, "pareto", 1, {"fronts": fronts})
    save_figure_pair(draw_fronts(fronts), HERE / "pareto.png", dpi=130)
    ranked = [contest for contest in contests if contest.task.env_id in RANKED_IDS]
    write_reports([replace(rank(each), is_second=each.task.has_errors) for each in ranked], HERE)


if __name__ == "__main__":
    main()
