"""Tables and progress bars."""

import json
import re
import shlex
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from battgym.benchmark.reports.sheets import Sheet


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=1, default=str))


def print_next_command(verb: str, words: Sequence[str], folder: Path, settings: Sequence[str] | None) -> None:
    named = folder if folder.is_absolute() else f"./{folder}"  # a bare name could be a built-in agent's
    pairs = [word for pair in settings or () for word in ("--set", pair)]
    print(f"{verb} it with: {shlex.join(['battgym', *words, '--agent', str(named), *pairs])}")


def print_sheet(sheet: "Sheet") -> None:
    from battgym.benchmark.reports import one_line

    console = Console(width=1000, soft_wrap=True)  # a narrow terminal may wrap a line, but must not cut a number
    words: list[str] = []
    if console.is_terminal and console.measure(_table(sheet)).maximum > shutil.get_terminal_size().columns:
        sheet, words = sheet.words_apart()
    console.print(Text.assemble((one_line(sheet.title), "bold"), f" ({one_line(sheet.subtitle)})"))
    console.print(_table(sheet))
    for note in filter(None, [" ".join(words), *sheet.notes]):
        console.print(Text(one_line(note), style="dim"))
    console.print()


def _table(sheet: "Sheet") -> Table:
    from battgym.benchmark.reports import one_line

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, heading in enumerate(sheet.headings):
        stacked = re.sub(r" (?=\(|score$)", "\n", heading)
        table.add_column(Text(stacked), justify="right" if sheet.is_numeric(k) else "left")
    for row in sheet.rows:
        table.add_row(*(Text(one_line(entry.text)) for entry in row))
    return table


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of the count done and the total. The bar goes to standard error, if that is a terminal."""
    console = Console(stderr=True)
    console.quiet = not console.is_terminal  # even a disabled bar ends in an empty line, on older versions of rich
    columns = *Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task(what, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
