"""`battgym reproduce`: the five papers' experiments, and a verdict on each claim."""

from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from battgym.cli.options import Json
from battgym.cli.terminal import print_json
from battgym.errors import InputError
from battgym.papers import PAPERS, checked_paper, reproduce
from battgym.papers.claims import FAILS, HOLDS
from battgym.progress import Activity

if TYPE_CHECKING:
    from battgym.papers.report import Report

_LEAST_WIDTH = 120  # any narrower, and the columns of prose have no room
_PROSE = ("Claim", "We measure", "Holds if")
_STYLES = {HOLDS: "green", FAILS: "bold red"}


def reproduce_command(
    name: Annotated[str | None, typer.Argument(help=f"One of {', '.join(PAPERS)}. By default, all.")] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Write figures and tables here.")] = Path("results/papers"),
    as_json: Json = False,
) -> None:
    """Re-run the papers' experiments, and judge their claims.

    The status is 0 whatever the verdicts.
    """
    from battgym.papers import report

    names = PAPERS if name is None else [checked_paper(name)]
    _prepare(out)
    reports: list[Report] = []
    with Activity("re-running the experiments", "papers") as wait:
        for each in wait.counting(names):
            reports.append(reproduce(each))
            report.write_report(reports[-1], out)
    if as_json:
        print_json(report.as_json(reports))
        return
    console = Console()
    console.width = max(console.width, _LEAST_WIDTH)
    for made in reports:
        _print_report(console, made)
    print(f"Figures as PNG and PDF, and each table as Markdown and JSON: {out}")


def _prepare(out: Path) -> None:
    """Fail before the experiments, not after them."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=out).close()
    except OSError as error:
        raise InputError(
            f"cannot write into --out {out} ({error.strerror}): name a folder that you may write"
        ) from error


def _print_report(console: Console, report: "Report") -> None:
    rows = [claim.cells() for claim in report.claims]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, leading=1)
    for heading in rows[0]:
        table.add_column(heading, no_wrap=heading not in _PROSE, overflow="fold")
    for row in rows:
        table.add_row(*(Text(text, _STYLES.get(text, "")) for text in row.values()))
    console.print(Text.assemble((report.title, "bold"), f" ({report.tally})"))
    console.print(table)
    for note in report.notes:
        console.print(Text(note, style="dim"))
    console.print()
