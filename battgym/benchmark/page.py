"""Leaderboards as one HTML page that needs no other file."""

import base64
import io
from collections.abc import Sequence
from html import escape
from pathlib import Path
from string import Template

from matplotlib.figure import Figure

from battgym import __version__
from battgym.baselines.pareto import draw_fronts
from battgym.benchmark.pictures import draw_examples, draw_intervals
from battgym.benchmark.ranking import Board, overall
from battgym.benchmark.reports import METHOD, one_line
from battgym.benchmark.sheets import Entry, Sheet, board_sheet, number, overall_sheet, sheet_of
from battgym.benchmark.store import PARETO_FILE, SURROGATES_FILE
from battgym.files import read_json


def html_page(boards: Sequence[Board]) -> str:
    summary = overall(boards)
    sections = [(overall_sheet(summary), "")] if summary else []
    for board in boards:
        pictures = _figure(draw_intervals(board), "Means, with their 95% intervals where there are any.")
        pictures += _figure(
            draw_examples(board), "The first test episode, for the best agent of each kind. Dotted: the aim."
        )
        if board.contest.task.env_id == "BattCharge-MPC-v0":
            fronts = draw_fronts(read_json(PARETO_FILE, "pareto", 1)["fronts"])
            pictures += _figure(fronts, "Stored Pareto fronts on the nominal Saft cell. Lower left is better.", "wide")
        sections.append((board_sheet(board), pictures))
    sections.append((_surrogate_sheet(), ""))
    return Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8")).substitute(
        version=_text(__version__),
        method=_text(METHOD),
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


def _section(index: int, sheet: Sheet, pictures: str) -> str:
    kinds = ["number" if sheet.is_numeric(k) else "text" for k in range(len(sheet.headings))]
    head = "".join(
        f'<th scope="col" class="{kind}"><button>{_text(name)}</button></th>'
        for name, kind in zip(sheet.headings, kinds, strict=True)
    )
    body = "\n".join("<tr>" + "".join(map(_cell, row, kinds)) + "</tr>" for row in sheet.rows)
    notes = "".join(f'<p class="note">{_text(note)}</p>' for note in sheet.notes)
    return (
        f'<section id="s{index}"><h2>{_text(sheet.title)}</h2><p class="note">{_text(sheet.subtitle)}</p>\n'
        f'<div class="scroll"><table><thead><tr>{head}</tr></thead>\n<tbody>{body}</tbody></table></div>\n'
        f'{notes}<div class="pictures">{pictures}</div></section>'
    )


def _cell(entry: Entry, kind: str) -> str:
    order = "" if entry.number is None else f' data-order="{entry.number:.9g}"'
    return f'<td class="{kind}"{order}>{_text(entry.text)}</td>'


def _figure(figure: Figure | None, caption: str, kind: str = "") -> str:
    if figure is None:
        return ""
    picture = io.BytesIO()
    figure.savefig(picture, format="webp", dpi=150, pil_kwargs={"quality": 85})
    source = "data:image/webp;base64," + base64.b64encode(picture.getvalue()).decode()
    return f'<figure class="{kind}"><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'


def _text(text: str) -> str:
    return escape(one_line(text))
