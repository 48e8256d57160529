"""Go from logs to C on cells whose truth is known, and see whether the charger plates on the true cell.

python baselines/check_hidden_cells.py OUT [--drawn N] [--twins FOLDER]... [--reference-electrode] [--dfn]

For each cell, the logs are fitted like "lg-m50", a shield trains on the ensemble with hardware=1, and its C charges
aged copies of the true cell. The cells that are drawn depart from the LG M50 by the fit's own prior, and their logs
come from PyBaMM's DFN, by examples/make_logs.py. A twin is a folder with logs and a truth.json, which names a PyBaMM
parameter "set" and the "factors" on its values.
--dfn plays on the DFN in place of the fast model, at 5 and 25 °C. OUT keeps each step's result for the next run.
"""

import argparse
import json
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count, islice
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import DEFAULT, patch

import numpy as np

import battgym
from battgym.agents.batches import EpisodeTotals
from battgym.agents.seeds import FURTHER_SEEDS
from battgym.benchmark.audit.subject import Subject
from battgym.data._ensemble.bpx import bpx_of
from battgym.data._ensemble.parameters import PARAMETERS, Prior, by_name, resized
from battgym.data.electrochemical import find_source, load_design
from battgym.data.electrochemical.parameters import parameter_values
from battgym.errors import InputError, ScoreWarning, SolverError
from battgym.models.electrochemistry.lg_m50 import LG_M50

sys.path[:0] = [str(Path(__file__).parents[1] / "examples")]
from make_logs import pybamm, scaled, write_logs  # noqa: E402

ID, DFN_ID, DFN_AMBIENTS_C = "BattCharge-Plating-v0", "BattCharge-Plating-DFN-v0", (5, 25)
DEEP_V = -0.02


def drawn_cells(out: Path, first: int) -> Iterator[Path]:
    """A draw that `cell=` refuses or that PyBaMM cannot solve has no truth to play on. It is named and left out."""
    prior = Prior(resized(LG_M50, LG_M50.capacity_ah))
    deviations = np.concatenate([each.deviations(prior) for each in PARAMETERS])
    for seed in count(first):
        folder = out / f"drawn-{seed}"
        if not (folder / "35c_brisk.csv").exists():
            folder.mkdir(parents=True, exist_ok=True)
            design = prior.varied(by_name(np.random.default_rng(seed).normal(0, deviations))).design
            (folder / "truth.bpx.json").write_text(json.dumps(bpx_of(design)))
            try:
                load_design(source := find_source(folder / "truth.bpx.json"), 3.0, 10.0)
                write_logs(parameter_values(source), folder, True, seed)
            except (ValueError, RuntimeError, pybamm.SolverError) as error:
                print(f"{folder.name} is left out: {error}", flush=True)
                continue
        yield folder


def true_cell(folder: Path) -> Any:
    if not (folder / "truth.json").exists():
        return folder / "truth.bpx.json"
    truth = json.loads((folder / "truth.json").read_text())
    return scaled(pybamm.ParameterValues(truth["set"]), truth["factors"])


def charger_from_logs(folder: Path, work: Path, given: argparse.Namespace) -> Path:
    column, limits = "anode_v" if given.reference_electrode else None, {"max_rate_c": given.max_rate_c}
    if not (work / "cell.json").exists():
        logs = [battgym.read_cell_log(each, anode_column=column) for each in sorted(folder.glob("*.csv"))]
        battgym.fit_cell(logs, like="lg-m50", capacity_ah=5.0).save(work / "cell.json")
    if not (work / "controller.c").exists():
        battgym.train(
            ID, "shield", seconds=given.seconds, out=work / "shield", cell=work / "cell.json", hardware=1, **limits
        )
        battgym.export(work / "shield", work, supervise=False)
    return work / "controller.c"


def summary(played: EpisodeTotals, best_minutes: np.ndarray) -> str:
    # The oracle is slow, so the score of a safe charge comes from the first episodes, and the share of those from all.
    is_safe, ratios = played.cost == 0, best_minutes / -played.returns[: len(best_minutes)]
    safe_score = is_safe.mean() * ratios[is_safe[: len(ratios)]].mean() if is_safe[: len(ratios)].any() else 0.0
    return (
        f"{(played.rooms[:, 0] < 0).sum()} of {len(is_safe)} plate (least anode {1e3 * played.rooms[:, 0].min():.1f} "
        f"mV), {(played.cost > 0).sum()} break any limit {(played.rooms < 0).sum(axis=0)}, safe score {safe_score:.3f}"
    )


def dfn_charge(env: Any, agent: battgym.Agent, seed: int) -> tuple[float, bool, float]:
    """The least anode in mV, whether it failed, and its minutes. It gives up deep in plating, where the DFN crawls."""
    (observation, info), least_v, cost, ended = env.reset(seed=seed), np.inf, 0.0, False
    agent.reset()
    while not ended and least_v > DEEP_V:
        try:
            observation, _, terminated, truncated, info = env.step(agent.act(observation))
        except SolverError:
            break
        least_v, cost, ended = min(least_v, info["anode_v"]), cost + info["cost"], terminated or truncated
    return 1e3 * least_v, cost > 0 or not ended, info["time_s"] / 60 if ended else np.nan


def on_dfn(charger: Path, cell: Any, ambient_c: float, given: argparse.Namespace) -> str:
    # Of the fast model, only the resting state is used here, so it need not agree with the DFN.
    with patch.multiple("battgym.data.electrochemical", require_agreement=DEFAULT, choose_substeps=lambda *_: 1):
        subject = Subject(charger, DFN_ID, {"cell": cell, "hardware": 1, "scenario": {"ambient_c": ambient_c}})
        rows = [dfn_charge(subject.env, subject.player.agent, seed) for seed in FURTHER_SEEDS[: given.episodes]]
    anode_mv, broken, minutes = np.array(rows).T
    return (
        f"at {ambient_c} °C {(anode_mv < 0).sum()} of {len(rows)} plate (least anode {anode_mv.min():.1f} mV), "
        f"{np.isnan(minutes).sum()} were given up, {broken.sum():.0f} fail in any way, {np.nanmean(minutes):.0f} min"
    )


def check(given: argparse.Namespace, folder: Path) -> str:
    name = folder.name + "-with-reference" * given.reference_electrode + f"-{given.max_rate_c:g}c"
    (work := given.out / "chargers" / name).mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", ScoreWarning)  # the true cell is of course not the one that it trained on
    try:
        charger, cell = charger_from_logs(folder, work, given), true_cell(folder)
    except InputError as error:
        return f"{name}: refused: {error}"
    if given.dfn:
        return f"{name}: " + "; ".join(on_dfn(charger, cell, each, given) for each in DFN_AMBIENTS_C)
    seeds, keywords = FURTHER_SEEDS[: given.episodes], {"cell": cell, "hardware": 1}
    if not (known := given.out / "oracle" / f"{folder.name}-{given.scored}.npy").exists():
        known.parent.mkdir(exist_ok=True)
        np.save(known, -Subject("oracle", ID, {"cell": cell}).play(seeds[: given.scored]).returns)
    supervised = battgym.supervised(work / "shield")
    agents = {"from logs": charger, "from logs, supervised": supervised, "shipped": "shield"}
    played = {label: Subject(agent, ID, keywords).play(seeds) for label, agent in agents.items()}
    return "\n".join(f"{name}, {label}: {summary(each, np.load(known))}" for label, each in played.items())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--drawn", type=int, default=0, help="how many cells to draw")
    parser.add_argument("--first-seed", type=int, default=0, help="of the draws")
    parser.add_argument("--twins", type=Path, action="append", default=[])
    parser.add_argument("--reference-electrode", action="store_true", help="fit the column anode_v too")
    parser.add_argument("--dfn", action="store_true")
    parser.add_argument("--max-rate-c", type=float, default=3.0, help="the limit that the shield is trained with")
    parser.add_argument("--seconds", type=float, default=60, help="of training")
    parser.add_argument("--episodes", type=int, default=1000)
    parser.add_argument("--scored", type=int, default=1000, help="how many of those the oracle plays too")
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    folders = [*given.twins, *islice(drawn_cells(given.out, given.first_seed), given.drawn)]
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:
        for line in pool.map(partial(check, given), folders):
            print(line, flush=True)


if __name__ == "__main__":
    main()
