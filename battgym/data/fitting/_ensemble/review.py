"""When a fit must be refused, and what its logs leave in doubt."""

from collections.abc import Iterator, Sequence

import numpy as np

from battgym.data._ensemble.parameters import Prior, by_name
from battgym.data._ensemble.steps import durations_s
from battgym.data.cell_ensemble import CellEnsemble
from battgym.data.cell_file import LogFit
from battgym.data.cell_log import CellLog
from battgym.data.fitting._ensemble.guesses import line_up
from battgym.errors import InputError
from battgym.models.electrochemistry.design import Design

MOST_ERROR_V = 0.035
_STANDS_OUT, _NOTICEABLE_V = 3.0, 0.008  # times the other logs' error, and the least error that is worth a word
_OTHER_CURVE_V = 0.04  # the mean distance from the prior's resting voltage, at the best capacity and resistance
_WRONG_SIZE = 1.3
_ONE_TEMPERATURE_K, _BRISK_C, _LEAST_SOC = 8.0, 0.6, 0.1
_FAR_DEVIATIONS = 4.0


def require_like_voltages(logs: Sequence[CellLog], model: Design) -> None:
    for log in logs:
        if not model.min_voltage_v - 0.3 < (usual_v := np.median(log.voltage_v)) < model.max_voltage_v + 0.05:
            raise InputError(
                f"{log.name} is mostly near {usual_v:.2f} V, and {model.name!r} works from {model.min_voltage_v:g} to "
                f"{model.max_voltage_v:g} V. It is of another chemistry, or of several cells in series; give logs of "
                "a single cell, and like= a cell of the same chemistry"
            )


def _strangers(fits: Sequence[LogFit], times: float) -> list[LogFit]:
    """The few logs that the fit misses by far more than the rest, if it follows those."""
    usual_v = np.sort([fit.voltage_rms_v for fit in fits])[len(fits) // 2] if len(fits) > 2 else np.inf
    least_v = max(times * usual_v, _NOTICEABLE_V) if usual_v <= MOST_ERROR_V else np.inf
    return [fit for fit in fits if fit.voltage_rms_v > least_v]


def _errors(fits: Sequence[LogFit]) -> str:
    return ", ".join(f"{fit.name} by {1e3 * fit.voltage_rms_v:.0f} mV" for fit in fits)


def _stranger(fit: LogFit, fits: Sequence[LogFit]) -> str:
    usual_v = np.median([each.voltage_rms_v for each in fits if each is not fit])
    return (
        f"the fit misses {_errors([fit])} RMS, and the other logs by about {1e3 * usual_v:.0f} mV. Leave it out if "
        "it is of another cell or age, or if its temperature is wrong. Otherwise keep it: it shows where the model "
        "cannot follow this cell, and so where a charger cannot be trusted"
    )


def require_fit(
    logs: Sequence[CellLog], fits: Sequence[LogFit], prior: Prior, likely_ah: float, held_ah: float
) -> None:
    """`likely_ah` is the rating that the resting voltage suggests, and `held_ah` what the fitted cell holds."""
    name, rated_ah = prior.design.name, prior.design.capacity_ah
    poor = sorted((fit for fit in fits if fit.voltage_rms_v > MOST_ERROR_V), key=lambda fit: -fit.voltage_rms_v)
    start = f"the fit misses {_errors(poor)} RMS, and {1e3 * MOST_ERROR_V:g} mV is the most that can be trusted."
    if not poor:
        if abs(np.log(held_ah / prior.held_ah)) > np.log(_WRONG_SIZE):
            raise InputError(
                f"the logs are of a cell that holds {held_ah:.3g} Ah, far from a capacity of {rated_ah:g} Ah; correct "
                "capacity_ah=, or check current_unit="
            )
        return
    if poor[0] in _strangers(fits, 2.0):
        raise InputError(_stranger(poor[0], fits))
    off_curve_v = np.median([line_up(log, prior, prior.held_ah * likely_ah / rated_ah)[1] for log in logs])
    is_missized = abs(np.log(likely_ah / rated_ah)) > np.log(_WRONG_SIZE)
    if is_missized and off_curve_v < _OTHER_CURVE_V:
        raise InputError(
            f"{start} The capacity is likely wrong: the logs suggest {likely_ah:.2g} Ah, not {rated_ah:g} Ah; correct "
            "capacity_ah=, or check current_unit=. If it is right, give like= a cell of the same chemistry"
        )
    unknown = ", or give ambient_c= for the logs with no temperature" * any(log.temperature_c is None for log in logs)
    raise InputError(
        f"{start} The cell is likely of another chemistry or build than {name!r}, or the logs are of several cells; "
        f"give like= a cell that is nearer to it{unknown}"
    )


def notices(cell: CellEnsemble, logs: Sequence[CellLog], deviations: np.ndarray, members: int) -> Iterator[str]:
    """`deviations` are the best fit's from the prior, and `members` is the number that was asked for."""
    yield from (_stranger(fit, cell.fits) for fit in _strangers(cell.fits, _STANDS_OUT))
    for fit, offset_a in zip(cell.fits, cell.offsets_a, strict=True):
        if offset_a:
            yield (
                f"the charge in {fit.name} does not add up, so the fit adds {1e3 * offset_a:+.2g} mA to its current; "
                "check the tester's calibration"
            )
    yield from _missing_tests(cell, logs)
    if far := [name for name, each in by_name(deviations).items() if np.abs(each).max() > _FAR_DEVIATIONS]:
        yield (
            f"the fit takes {', '.join(far)} over {_FAR_DEVIATIONS:g} standard deviations from {cell.prior.name!r}, so "
            "the cell is unlike that one, and the ensemble may be too narrow; a nearer cell as like= would help"
        )
    if len(cell.members) < members:
        yield f"only {len(cell.members)} of {members} members explain the logs, so the ensemble may be too narrow"


def _missing_tests(cell: CellEnsemble, logs: Sequence[CellLog]) -> Iterator[str]:
    airs_c = [fit.ambient_c or 0.0 for fit in cell.fits]
    if np.ptp(airs_c) < _ONE_TEMPERATURE_K:
        other = "at 0 to 10 °C" if np.mean(airs_c) > 18 else "at 25 to 35 °C"
        yield (
            f"the logs are all at one temperature, about {np.mean(airs_c):.0f} °C, so they cannot tell how the anode "
            f"changes with it, and the ensemble is wide elsewhere; a charge {other} would narrow it"
        )
    rate_c = np.concatenate([log.current_a for log in logs]) / cell.capacity_ah
    order = np.argsort(-rate_c)
    taken = np.cumsum((np.fmax(rate_c, 0) * np.concatenate([durations_s(log) for log in logs]) / 3600)[order])
    # The pulses of a drive cycle's braking add up, but do not fill the cell.
    has_charge = any(_longest_charge_ah(log) > _LEAST_SOC * cell.capacity_ah for log in logs)
    if not has_charge:
        yield (
            "the logs hold no charge, so they cannot tell how near the anode comes to plating, and the ensemble is "
            "wide; a constant-current charge from empty at about 1C would narrow it"
        )
    elif (held_c := rate_c[order[np.searchsorted(taken, _LEAST_SOC)]]) < _BRISK_C:
        yield (
            f"the logs charge only at slow currents, up to {held_c:.2g}C, so the ensemble is wide in a fast charge; a "
            "charge at 1C or more, as fast as the datasheet allows, would narrow it"
        )


def _longest_charge_ah(log: CellLog) -> float:
    taken_ah = np.cumsum(np.fmax(log.current_a, 0) * durations_s(log)) / 3600
    return float((taken_ah - np.maximum.accumulate(np.where(log.current_a < 0, taken_ah, 0))).max())
