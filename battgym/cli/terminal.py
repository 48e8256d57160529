"""Tables and paragraphs that fit the terminal."""

import json
import shlex
import shutil
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from battgym.progress import Activity

if TYPE_CHECKING:
    from battgym.benchmark.reports.sheets import Sheet


def print_json(content: Any) -> None:
    print(json.dumps(content, indent=1, default=str))


def print_next_command(verb: str, words: Sequence[str], folder: Path, settings: Sequence[str] | None) -> None:
    named = folder if folder.is_absolute() else f"./{folder}"  # a bare name could be a built-in agent's
    pairs = [word for pair in settings or () for word in ("--set", pair)]
    print(f"{verb} it with: {shlex.join(['battgym', *words, '--agent', str(named), *pairs])}")


def print_paragraph(text: str, style: str = "") -> None:
    """Folded between words only, so that a number or a path stays whole."""
    from battgym.benchmark.reports import one_line

    lines = textwrap.wrap(one_line(text), _width(), break_long_words=False, break_on_hyphens=False)
    Console(soft_wrap=True).print(Text("\n".join(lines), style=style))


def print_sheet(sheet: "Sheet", about: bool = True) -> None:
    """A table that is too wide goes on in further blocks, each of which repeats the rows' names."""
    console, (sheet, words) = Console(width=1000, soft_wrap=True), sheet.words_apart()
    print_paragraph(f"{sheet.title} ({sheet.subtitle})", "bold")
    if sheet.lead:
        print_paragraph(sheet.lead)
    name = "Agent" if "Agent" in sheet.headings else sheet.headings[0]
    blocks = [sheet.headings[: sheet.headings.index(name) + 2]]
    for heading in sheet.headings[len(blocks[0]) :]:
        if console.measure(_table(sheet.only([*blocks[-1], heading]))).maximum > _width():
            blocks.append([name])
        blocks[-1].append(heading)
    for block in blocks:
        console.print()
        console.print(_table(sheet.only(block) if len(blocks) > 1 else sheet))
    for k, note in enumerate([*words * about, *sheet.notes]):
        console.print(end="" if k else "\n")
        print_paragraph(note, "dim")
    console.print()


def _width() -> int:
    """A file or a pipe gets each row and each paragraph on one line."""
    return shutil.get_terminal_size((1000, 24)).columns


def _table(sheet: "Sheet") -> Table:
    from battgym.benchmark.reports import one_line

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, heading in enumerate(sheet.headings):
        widest = max(8, *(len(row[k].text) for row in sheet.rows)) if sheet.rows else 8
        stacked = textwrap.fill(one_line(heading), widest, break_long_words=False)
        table.add_column(Text(stacked), justify="right" if sheet.is_numeric(k) else "left")
    for row in sheet.rows:
        table.add_row(*(Text(one_line(entry.text)) for entry in row))
    return table


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of the count done and the total, in units of `what`."""
    with Activity("", what.lower()) as wait:
        yield wait.count
