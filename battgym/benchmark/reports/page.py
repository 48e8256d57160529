"""Leaderboards as one HTML page that needs no other file."""

import base64
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from battgym import __version__
from battgym.baselines.charge_mpc.pareto import draw_fronts
from battgym.benchmark.aggregate import summaries
from battgym.benchmark.ranking import Board, open_first
from battgym.benchmark.reports import sheets
from battgym.benchmark.reports.examples import draw_examples
from battgym.benchmark.reports.pictures import draw_intervals, draw_profiles
from battgym.benchmark.reports.sheets import Entry, Sheet, number, one_line, sheet_of
from battgym.benchmark.store import PARETO_FILE, SURROGATES_FILE
from battgym.files import read_json
from battgym.moved import once_named

_CAPTIONS = {
    "close-up": "The distance to the limit at each step of the stretch that is shaded above. It is negative past it.",
    "profile": "Performance profile: higher is better. The axis widens towards 1.",
    "scores": "Means with 95% intervals, and a stroke for each training run. The axis widens towards the ideal.",
    "episode": "The first test episode, for the best agent of each kind. A black dotted line is the reference or the "
    "lead car, and a red one is a limit.",
    "pareto": "Stored Pareto fronts on the nominal Saft cell. Lower left is better.",
    "worst": "The true values of that episode. Dotted in red: a limit.",
}


class Picture(NamedTuple):
    name: str
    figure: Figure


Section = tuple[Sheet, list[Picture]]


def sections_of(boards: Sequence[Board]) -> list[Section]:
    """The open tasks come first."""
    sections: list[Section] = []
    for board in open_first(boards):
        figures = {"scores": draw_intervals(board), "episode": draw_examples(board)}
        if board.contest.task.env_id == "BattCharge-MPC-v0":
            figures["pareto"] = draw_fronts(read_json(PARETO_FILE, "pareto", 1)["fronts"])
        first, *others = sheets.sheets_of(board)
        sections.append((first, [Picture(name, each) for name, each in figures.items() if each]))
        sections += [(each, []) for each in others]
    for summary in (each for each in summaries(boards) if each.agents):
        sections.append((sheets.overall_sheet(summary), [Picture("profile", draw_profiles(summary.agents))]))
    return [*sections, (_surrogate_sheet(), [])]


@once_named(boards="sections")
def html_page(sections: Sequence[Any]) -> str:
    """The page of these sections, or of the sections of these boards."""
    sections = sections_of(sections) if all(isinstance(each, Board) for each in sections) else sections
    return page_of("battgym leaderboard", sheets.PARAGRAPHS, sections)


def page_of(title: str, paragraphs: Sequence[str], sections: Sequence[Section]) -> str:
    return Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).substitute(
        title=_text(title),
        version=_text(__version__),
        lead="\n".join(f"<p>{_text(each)}</p>" for each in paragraphs),
        links="".join(f'<a href="#s{k}">{_text(sheet.title)}</a>' for k, (sheet, _) in enumerate(sections)),
        sections="\n".join(_section(k, sheet, pictures) for k, (sheet, pictures) in enumerate(sections)),
    )


def _surrogate_sheet() -> Sheet:
    board = read_json(SURROGATES_FILE, "surrogate-board", 1)
    columns = {name.capitalize(): [Entry(row[name]) for row in board["rows"]] for name in ("problem", "model", "unit")}
    for title, name in (("One step", "one_step"), ("Free run", "free_run")):
        columns[title] = [number(row[name], ".3g") for row in board["rows"]]
    return sheet_of(
        "Surrogates", "stored errors of the shipped models on unseen trajectories", columns, [board["note"]]
    )


def _section(index: int, sheet: Sheet, pictures: Sequence[Picture]) -> str:
    notes = "".join(f'<p class="note">{_text(note)}</p>' for note in sheet.notes)
    subtitle = _text(f"({sheet.subtitle})" if sheet.lead else sheet.subtitle)
    more = f"<details><summary>More columns</summary>{_table(rest)}</details>" if (rest := sheet.rest()) else ""
    return (
        f'<section id="s{index}"><h2>{_text(sheet.title)}</h2>\n'
        f'<p class="lead">{_text(sheet.lead)} <span class="note">{subtitle}</span></p>\n'
        f'{_table(sheet.brief())}{notes}{more}<div class="pictures">{"".join(map(_figure, pictures))}</div></section>'
    )


def _table(sheet: Sheet) -> str:
    kinds = [_classes(sheet, k) for k in range(len(sheet.headings))]
    head = "".join(
        f'<th scope="col" class="{kind}"><button>{_text(name)}</button></th>'
        for name, kind in zip(sheet.headings, kinds, strict=True)
    )
    body = "\n".join("<tr>" + "".join(map(_cell, row, kinds)) + "</tr>" for row in sheet.rows)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody></table></div>\n'


def _classes(sheet: Sheet, column: int) -> str:
    name = sheet.headings[column]
    role = " interval" if name.endswith(sheets.INTERVAL) else " about" if name in (sheets.ABOUT, "Replay") else ""
    return ("number" if sheet.is_numeric(column) else "text") + role


def _cell(entry: Entry, kind: str) -> str:
    order = "" if entry.number is None else f' data-order="{entry.number:.9g}"'
    return f'<td class="{kind}"{order}>{_text(entry.text)}</td>'


def _figure(picture: Picture) -> str:
    content, caption, kind = (
        io.BytesIO(),
        _CAPTIONS[picture.name],
        "wide" * (picture.name in ("pareto", "worst", "close-up")),
    )
    picture.figure.savefig(content, format="webp", dpi=150, pil_kwargs={"quality": 85})
    source = "data:image/webp;base64," + base64.b64encode(content.getvalue()).decode()
    return f'<figure class="{kind}"><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'


def _text(text: str) -> str:
    return escape(one_line(text))
