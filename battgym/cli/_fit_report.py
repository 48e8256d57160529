"""What `battgym fit-cell` prints about an ensemble."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from battgym.data._ensemble.anode import AnodeSpread
from battgym.data._ensemble.comparison import LogCheck
from battgym.data.cell_ensemble import CellEnsemble

_OF_A_LOG = ("name", "start_soc", "voltage_rms_v", "anode_rms_v", "share_in_band", "is_within_band")
_OF_A_CHARGE = ("ambient_c", "minutes", "deviation_v", "lowest_v")


def summary(
    cell: CellEnsemble, spreads: Mapping[str, AnodeSpread], checks: Sequence[LogCheck], out: Path, bpx: Path | None
) -> dict[str, Any]:
    logs = [{key: getattr(check, key) for key in _OF_A_LOG} for check in checks]
    return {
        "out": str(out),
        "bpx": bpx and str(bpx),
        "name": cell.name,
        "like": cell.prior.name,
        **{key: getattr(cell.prior, key) for key in ("capacity_ah", "min_voltage_v", "max_voltage_v")},
        "members": len(cell.members),
        "coverage": cell.coverage._asdict(),
        "fits": [fit._asdict() | log for fit, log in zip(cell.fits, logs, strict=False)],
        "checks": logs[len(cell.fits) :],
        "anode": {name: {key: getattr(each, key) for key in _OF_A_CHARGE} for name, each in spreads.items()},
    }


def report(found: Mapping[str, Any]) -> Iterator[str]:
    yield (
        "{name}: {capacity_ah:.4g} Ah, {min_voltage_v:g} to {max_voltage_v:g} V, "
        "an ensemble of {members} cells like {like}"
    ).format(**found)
    covered = found["coverage"]
    yield "The logs cover {:.3g} to {:.3g} A, {:.0f} to {:.0f} C".format(
        *covered["current_a"], *map(round, covered["temperature_c"])
    )
    yield "Fitted logs, under load and without the steep ends of the voltage:"
    yield from map(_line, found["fits"])
    if found["checks"]:
        yield "Logs that were not fitted:"
        for log in found["checks"]:
            yield f"{_line(log)}: it {'stays within' if log['is_within_band'] else 'LEAVES'} the band"
        if not all(log["is_within_band"] for log in found["checks"]):
            yield "A log that leaves the band shows something that the ensemble does not cover. Add it to the fit."
    yield "The anode's uncertainty (one standard deviation), in the best fit's fastest charge from 10 to 80%:"
    for name, each in found["anode"].items():
        yield (
            f"  {name}, at {each['ambient_c']:g} C in {each['minutes']:.0f} min: {1e3 * each['deviation_v']:.1f} mV, "
            f"and the worst member reaches {1e3 * each['lowest_v']:.0f} mV"
        )
    if all(log["anode_rms_v"] is None for log in found["fits"]):
        yield "No anode was measured, so these figures rest on the model and its prior."
    yield f"Saved {found['out']}" + (f" and {found['bpx']}" if found["bpx"] else "")


def _line(log: Mapping[str, Any]) -> str:
    anode = "" if log["anode_rms_v"] is None else f" (anode {1e3 * log['anode_rms_v']:.1f})"
    return (
        f"  {log['name']}: from SOC {log['start_soc']:.2f}, error {1e3 * log['voltage_rms_v']:.1f} mV RMS{anode}, "
        f"{log['share_in_band']:.0%} of the time in the band"
    )
