"""`battgym fit-cell`: from a tester's exports to a cell file."""

import inspect
import json
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from battgym.errors import InputError
from battgym.progress import Activity

if TYPE_CHECKING:
    from battgym.data.cell_ensemble import CellEnsemble
    from battgym.data.cell_log import CellLog
    from battgym.data.fitted_cell import FittedCell


def _reading(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Reading the logs, where a file leaves a doubt")


def _of_ensemble(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Fitting an ensemble, for the plating task")


def fit_cell_command(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Logs of one cell, at one temperature or more.")],
    out: Annotated[Path, typer.Option(help="The cell file to write.")] = Path("cell.json"),
    rc_pairs: Annotated[int, typer.Option(help="Of a circuit: 1, 2 or 3.")] = 2,
    capacity_ah: Annotated[float | None, typer.Option(help="By default, it is found from the logs.")] = None,
    soc: Annotated[list[float] | None, typer.Option(help="SOC at the start: once, or once for each log.")] = None,
    ambient_c: Annotated[list[float] | None, typer.Option(help="Air temperature: once, or once for each log.")] = None,
    min_voltage_v: Annotated[float | None, typer.Option(help="The cell's lower limit.")] = None,
    max_voltage_v: Annotated[float | None, typer.Option(help="The cell's upper limit.")] = None,
    name: Annotated[str | None, typer.Option(help="By default, that of the first log.")] = None,
    temperature_dependent: Annotated[
        bool | None, typer.Option(help="Whether the elements depend on temperature. By default, if the logs' differ.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw fit against measurement in this PNG, SVG or PDF.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    time_column: Annotated[str | None, _reading("A name, or a number from 1.")] = None,
    current_column: Annotated[str | None, _reading("A name, or a number from 1.")] = None,
    voltage_column: Annotated[str | None, _reading("A name, or a number from 1.")] = None,
    temperature_column: Annotated[str | None, _reading("A name, a number from 1, or none.")] = None,
    time_unit: Annotated[str | None, _reading("s, ms, min, h or d.")] = None,
    current_unit: Annotated[str | None, _reading("A, mA or uA.")] = None,
    voltage_unit: Annotated[str | None, _reading("V or mV.")] = None,
    temperature_unit: Annotated[str | None, _reading("C, K or F.")] = None,
    positive_current: Annotated[str | None, _reading("charge or discharge, as the files have it.")] = None,
    day_first: Annotated[bool | None, _reading("The order in 01/02/2024.", "--day-first/--month-first")] = None,
    sheet: Annotated[str | None, _reading("The name of a workbook's sheet.")] = None,
    encoding: Annotated[str | None, _reading("Such as utf-8 or cp1252.")] = None,
    decimal: Annotated[str | None, _reading("The decimal mark: a point or a comma.")] = None,
    channel: Annotated[str | None, _reading("The cell to read, where a file holds several.")] = None,
    like: Annotated[str | None, _of_ensemble("The prior: lg-m50, a BPX file or a PyBaMM set.", "CELL")] = None,
    check: Annotated[list[Path] | None, _of_ensemble("A log to hold against the band, unfitted.", "LOG")] = None,
    bpx: Annotated[Path | None, _of_ensemble("Also write the best fit as this BPX file.", "FILE")] = None,
    anode_column: Annotated[str | None, _of_ensemble("The column of a reference electrode.")] = None,
    anode_unit: Annotated[str | None, _of_ensemble("V or mV.")] = None,
    members: Annotated[int, _of_ensemble("The number of cells, beside the best fit.")] = 64,
    seed: Annotated[int, _of_ensemble("For the search and the members.")] = 0,
) -> None:
    """Fit an equivalent circuit to a cell's logs or, with --like, an ensemble of electrochemical cells."""
    from battgym.data.fitting.fit import fit_cell
    from battgym.data.reading.cell_export import read_cell_log

    check = check or []
    if like is None and (check or bpx):
        raise InputError("--check and --bpx are for an ensemble; give --like lg-m50, or another cell of this chemistry")
    _check_outputs([*logs, *check, *([Path(like)] if like else [])], out, plot, bpx)
    # One value holds for all logs. So does one for each, with the checked logs last.
    socs, ambients_c = (
        each * (len(logs) + len(check)) if len(each) == 1 else each for each in (soc or [], ambient_c or [])
    )
    fitted = slice(len(logs))
    for flag, values in (("--soc", socs), ("--ambient-c", ambients_c)):
        if len(values) not in (0, len(logs), len(logs) + len(check)):
            raise InputError(f"{flag} has {len(values)} values for {len(logs)} logs; give one for all, or one for each")
    with _in_terms_of_flags():
        measured = [
            read_cell_log(
                path,
                time_column=time_column,
                current_column=current_column,
                voltage_column=voltage_column,
                temperature_column=temperature_column,
                time_unit=time_unit,
                current_unit=current_unit,
                voltage_unit=voltage_unit,
                temperature_unit=temperature_unit,
                positive_current=positive_current,
                day_first=day_first,
                sheet=sheet,
                encoding=encoding,
                decimal=decimal,
                channel=channel,
                anode_column=anode_column,
                anode_unit=anode_unit,
            )
            for path in (*logs, *check)
        ]
        cell = fit_cell(
            measured[fitted],
            rc_pairs,
            capacity_ah,
            soc=socs[fitted] or None,
            ambient_c=ambients_c[fitted] or None,
            min_voltage_v=min_voltage_v,
            max_voltage_v=max_voltage_v,
            name=name,
            temperature_dependent=temperature_dependent,
            like=like,
            members=members,
            seed=seed,
        )
    cell.save(out)
    if like is not None:
        starts = list(zip_longest(socs[len(logs) :], ambients_c[len(logs) :]))
        _show_ensemble(cell, measured, starts or [(None, None)] * len(check), out, bpx, plot, as_json)
        return
    if plot is not None:
        from battgym.data.fitting.plot import save_fit_plot

        save_fit_plot(cell, measured, plot)
    typer.echo(json.dumps(_summary(cell, out), indent=1) if as_json else "\n".join(_report(cell, out)))


def _show_ensemble(
    cell: "CellEnsemble",
    logs: "list[CellLog]",
    starts: Sequence[tuple[float | None, float | None]],
    out: Path,
    bpx: Path | None,
    plot: Path | None,
    as_json: bool,
) -> None:
    """`starts` are the SOC and the air of the logs that follow the fitted ones."""
    from battgym.cli._fit_report import report, summary

    with _in_terms_of_flags(), Activity("holding the logs against the ensemble", "logs") as wait:
        if bpx is not None:
            cell.save_bpx(bpx)
        fitted = [(fit.start_soc, fit.ambient_c, each) for fit, each in zip(cell.fits, cell.offsets_a, strict=True)]
        settings = [*fitted, *((*start, 0.0) for start in starts)]
        checks = [cell.check(log, *each) for log, each in zip(wait.counting(logs), settings, strict=True)]
        spreads = cell.anode_spread()
    if plot is not None:
        from battgym.data.fitting._ensemble.plot import save_ensemble_plot

        save_ensemble_plot(spreads, list(zip(logs, checks, strict=True)), len(cell.fits), plot)
    found = summary(cell, spreads, checks, out, bpx)
    typer.echo(json.dumps(found, indent=1) if as_json else "\n".join(report(found)))


def _check_outputs(logs: list[Path], out: Path, plot: Path | None, bpx: Path | None) -> None:
    taken = {log.resolve() for log in logs}
    for flag, path in (("--out", out), ("--plot", plot), ("--bpx", bpx)):
        if path is not None:
            if path.resolve() in taken or path.is_dir():
                raise InputError(f"{flag} {path} is a folder or one of this command's other files; name a new file")
            taken.add(path.resolve())
    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {plot} must end in .png, .svg or .pdf")


def _with_flags(message: object) -> str:
    """The library's messages name its keywords, and here the cure is a flag."""
    text = str(message).replace("day_first=True", "--day-first").replace("day_first=False", "--month-first")
    text = text.replace("temperature_dependent=True", "--temperature-dependent")
    keywords = "|".join(inspect.signature(fit_cell_command).parameters)
    return re.sub(
        rf"(?<= )({keywords})=(')?", lambda found: f"--{found[1].replace('_', '-')}" + (" '" if found[2] else ""), text
    )


@contextmanager
def _in_terms_of_flags() -> Iterator[None]:
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    except InputError as error:  # alone, so that a mistake is one line
        raise InputError(_with_flags(error)) from error
    for notice in caught:
        warnings.warn(_with_flags(notice.message), notice.category, stacklevel=1)


def _summary(cell: "FittedCell", out: Path) -> dict[str, Any]:
    middle, law = cell.soc.size // 2, cell.temperature_law
    return {
        "out": str(out),
        **{key: getattr(cell, key) for key in ("name", "capacity_ah", "min_voltage_v", "max_voltage_v", "rc_pairs")},
        "at_half_charge": {key: getattr(cell, key)[..., middle].tolist() for key in ("r0_ohm", "r_ohm", "tau_s")},
        "thermal": cell.thermal and cell.thermal._asdict(),
        "uncovered_soc": cell.uncovered_soc,
        "coverage": cell.coverage and cell.coverage._asdict(),
        "reference_c": law and law.reference_c,
        "levels_c": law and law.levels_c.tolist(),
        "fits": [fit._asdict() for fit in cell.fits],
    }


def _report(cell: "FittedCell", out: Path) -> Iterator[str]:
    half = _summary(cell, out)["at_half_charge"]
    pairs = (f"{1e3 * r:.4g} mOhm with {tau:.4g} s" for r, tau in zip(half["r_ohm"], half["tau_s"], strict=True))
    yield f"{cell.name}: {cell.capacity_ah:.4g} Ah, {cell.min_voltage_v:g} to {cell.max_voltage_v:g} V"
    law = cell.temperature_law
    at = "SOC 0.5" if law is None else f"SOC 0.5 and {law.reference_c:g} C"
    yield f"At {at}: R0 {1e3 * half['r0_ohm']:.4g} mOhm; RC pairs {', '.join(pairs)}"
    if law is not None:
        totals = ((level, cell.at(level)) for level in law.levels_c)
        ohms = (f"{1e3 * each.total_ohm[cell.soc.size // 2]:.4g} mOhm at {level:.0f} C" for level, each in totals)
        yield f"All resistances together: {', '.join(ohms)}"
    if cell.coverage is not None:
        warmth = ", {:.0f} to {:.0f} C".format(*cell.coverage.temperature_c) if cell.coverage.temperature_c else ""
        yield "The logs cover {:.3g} to {:.3g} A".format(*cell.coverage.current_a) + warmth
    yield "Thermal model: " + ("{:.4g} J/K behind {:.4g} K/W".format(*cell.thermal) if cell.thermal else "none")
    for fit in cell.fits:
        heat = "" if fit.temperature_rms_k is None else f", {fit.temperature_rms_k:.2f} K RMS"
        heat += "" if fit.ambient_c is None else f" in air at {fit.ambient_c:.1f} C"
        yield f"  {fit.name}: from SOC {fit.start_soc:.3f}, error {1e3 * fit.voltage_rms_v:.1f} mV RMS{heat}"
    yield f"Saved {out}"
