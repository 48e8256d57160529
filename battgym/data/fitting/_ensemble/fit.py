"""From logs and a cell that is like theirs to a `CellEnsemble`."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from battgym._cores import count_cores
from battgym.data._ensemble.comparison import judged_s, log_fit
from battgym.data._ensemble.file import as_stored, rounded
from battgym.data._ensemble.parameters import Prior, by_name, resized
from battgym.data._ensemble.replay import Replayer, Setting
from battgym.data._ensemble.steps import COARSE, IDLE_C, air_c, durations_s, steps_of
from battgym.data.cell_ensemble import FITTED_RATE_C, FITTED_STEP_S, CellEnsemble
from battgym.data.cell_log import CellLog
from battgym.data.coverage import Coverage
from battgym.data.electrochemical import find_source, load_design
from battgym.data.electrochemical.substeps import choose_substeps, member_substeps
from battgym.data.fitting._ensemble import review
from battgym.data.fitting._ensemble.guesses import likely_capacity_ah, line_up
from battgym.data.fitting._ensemble.problem import Problem
from battgym.data.fitting._ensemble.search import draw_members, find_optima
from battgym.data.notices import notify
from battgym.errors import InputError, NotConvergedError
from battgym.models.electrochemistry.design import Design
from battgym.progress import Activity

_TELLING_SOC = 0.03
_SAME_SIZE = 0.15  # a cell whose capacity is this near the prior's is taken to have its rating


def fit_ensemble(
    logs: Sequence[CellLog],
    like: Any,
    capacity_ah: float | None,
    socs: Sequence[float | None],
    ambients_c: Sequence[float | None],
    limits_v: tuple[float | None, float | None],
    name: str,
    members: int,
    seed: int,
) -> CellEnsemble:
    """The arguments are those of `fit_cell`, checked, and with a value for each log."""
    model = _with_limits(load_design(find_source(like), FITTED_RATE_C, FITTED_STEP_S)[0], *limits_v)
    review.require_like_voltages(logs, model)
    likely_ah = likely_capacity_ah(logs, Prior(model))
    prior = Prior(as_stored(resized(model, capacity_ah or _rating_ah(likely_ah, model))))
    guesses, doubts = _settings(logs, prior, socs, ambients_c)
    rng = np.random.default_rng(seed)
    with ThreadPoolExecutor(count_cores()) as pool:
        coarse, fine = (Problem(logs, prior, guesses, doubts, each, pool.map) for each in (COARSE, (1.0, 1.0)))
        optima = find_optima(coarse, fine, rng)
        best = rounded(fine.departures(optima[0].unknowns))
        variant = prior.varied(by_name(best))
        replayer, fits, offsets_a, loaded_c = Replayer(variant), [], [], []
        for log, setting, soc in zip(logs, fine.settings(optima[0].unknowns), socs, strict=True):
            offsets_a.append(_telling_offset_a(log, prior, setting.offset_a))
            setting = setting._replace(offset_a=offsets_a[-1])
            soc = replayer.start_soc(steps_of(log, prior, *COARSE), setting) if soc is None else soc
            fits.append(log_fit(replayer, log, prior, setting._replace(start_soc=soc)))
            loaded_c.append(_loaded_c(log, prior, setting.ambient_c))
        review.require_fit(logs, fits, prior, likely_ah, replayer.held_ah)
        drawn = rounded(fine.departures(draw_members(fine, optima, members, rng)))
        with Activity("choosing the substeps"):
            substeps = np.array(list(pool.map(partial(_substeps, prior), drawn)))
    currents_a, spans_c = np.concatenate([log.current_a for log in logs]), np.concatenate(loaded_c)
    cell = CellEnsemble(
        name,
        prior.design,
        best,
        drawn[substeps > 0],
        (
            choose_substeps(variant.design._replace(name=name), FITTED_RATE_C, FITTED_STEP_S),
            *substeps[substeps > 0].tolist(),
        ),
        Coverage((float(spans_c.min()), float(spans_c.max())), (float(currents_a.min()), float(currents_a.max()))),
        tuple(fits),
        tuple(offsets_a),
        f"Fitted by battgym, from the prior {model.name!r}. {model.credit}".strip(),
    )
    for notice in review.notices(cell, logs, best / fine.deviations, members):
        notify(notice)
    return cell


def _substeps(prior: Prior, departures: np.ndarray) -> int:
    """0 for a member that the task's model cannot follow."""
    try:
        return member_substeps(prior.varied(by_name(departures)).design, FITTED_RATE_C, FITTED_STEP_S)
    except (InputError, NotConvergedError):
        return 0


def _with_limits(design: Design, low_v: float | None, high_v: float | None) -> Design:
    low_v, high_v = design.min_voltage_v if low_v is None else low_v, design.max_voltage_v if high_v is None else high_v
    rest_v = Prior(design).rest_v
    if not (low_v < rest_v[len(rest_v) // 5] and rest_v[len(rest_v) // 2] < high_v <= design.max_voltage_v + 0.3):
        raise InputError(
            f"the limits {low_v:g} to {high_v:g} V do not suit a cell like {design.name!r}, which works from "
            f"{design.min_voltage_v:g} to {design.max_voltage_v:g} V; correct min_voltage_v= or max_voltage_v="
        )
    return design._replace(min_voltage_v=low_v, max_voltage_v=high_v)


def _rating_ah(likely_ah: float, model: Design) -> float:
    if abs(np.log(likely_ah / model.capacity_ah)) < _SAME_SIZE:
        return model.capacity_ah
    rating_ah = float(f"{likely_ah:.2g}")
    notify(f"the logs suggest a cell of {rating_ah:g} Ah, to which C-rates now refer; capacity_ah= gives its rating")
    return rating_ah


def _settings(
    logs: Sequence[CellLog], prior: Prior, socs: Sequence[float | None], ambients_c: Sequence[float | None]
) -> tuple[list[Setting], list[Setting]]:
    """For each log, the mean and the standard deviation of what is particular to it."""
    guesses, doubts = [], []
    for log, soc, ambient_c in zip(logs, socs, ambients_c, strict=True):
        judged_s(log, prior)  # refuses a log that only rests
        guesses.append(Setting(line_up(log, prior, prior.held_ah)[0] if soc is None else soc, air_c(log, ambient_c)))
        air_k = 2.0 if ambient_c is None else 0.5
        doubts.append(Setting(0.1 if soc is None else 0.005, air_k, 0.1 * IDLE_C * prior.design.capacity_ah))
    return guesses, doubts


def _telling_offset_a(log: CellLog, prior: Prior, offset_a: float) -> float:
    """A small one is dropped, so that the errors that are reported are those of `simulate`."""
    loaded_h = durations_s(log) @ (np.abs(log.current_a) > IDLE_C * prior.design.capacity_ah) / 3600
    return float(f"{offset_a:.3g}") if abs(offset_a) * loaded_h > _TELLING_SOC * prior.held_ah else 0.0


def _loaded_c(log: CellLog, prior: Prior, ambient_c: float) -> np.ndarray:
    return np.array([ambient_c]) if log.temperature_c is None else log.temperature_c[judged_s(log, prior) > 0]
