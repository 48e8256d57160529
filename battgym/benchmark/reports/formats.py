"""Leaderboards as Markdown, LaTeX, CSV and JSON. Names and messages stay text in each."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from battgym import __version__
from battgym.benchmark.aggregate import summaries
from battgym.benchmark.ranking import Board, open_first
from battgym.benchmark.reports.sheets import Sheet, one_line
from battgym.files import header

_LATEX = {
    **{each: "\\" + each for each in "&%$#_{}"},
    **{each: f"{{{each}}}" for each in "[]*"},  # else an argument of the line break before
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "°": r"\textdegree{}",
}


def as_json(boards: Sequence[Board]) -> dict[str, Any]:
    """The second rankings stand apart, so that `tasks` has each id once."""
    tasks: dict[str, list[Any]] = {"tasks": [], "tasks_on_hardware": []}
    for board in open_first(boards):
        rows = [asdict(row) for row in board.rows]
        tasks["tasks_on_hardware" if board.is_second else "tasks"].append(
            {
                "env_id": board.contest.task.env_id,
                "settings": board.contest.settings,
                "seeds": list(board.contest.seeds),
                "metric": board.metric,
                "ranked_by": board.ranked_by,
                "reused_episodes": board.contest.reused,
                "notes": board.notes,
                "agents": [{board.metric if name == "value" else name: row[name] for name in row} for row in rows],
            }
        )
    across = {summary.key: [asdict(each) for each in summary.agents] for summary in summaries(boards)}
    return {**header("leaderboard", 1), "battgym": __version__, **tasks, **across}


def as_csv(boards: Sequence[Board]) -> str:
    lines = [
        {
            "env_id": board.contest.task.env_id,
            "agent": row.agent,
            "kind": row.kind,
            "rank": row.rank,
            "episodes": len(board.contest.seeds),
            "training_runs": len(row.returns),
            "metric": board.metric,
            "value": row.value,
            **dict(zip(("low", "high"), row.interval or (None, None), strict=True)),
            "tied_with": "; ".join(row.tied_with),
            "violation_rate": row.violation_rate,
            "decision_s": row.decision_s,
            "failed_solves": row.failed_solves,
            "failure": row.failure,
            "safe_score": row.safe_score,
            **dict(zip(("safe_low", "safe_high"), row.safe_interval or (None, None), strict=True)),
            "warnings": "; ".join(row.warnings),
            "summed_score": row.summed_score,
            "about": row.about,
            "training_steps": row.training_steps,
            "audited_rate": row.audited_rate,
            "audited_episodes": row.audited_episodes,
            "run_values": " ".join(f"{each:.6g}" for each in row.run_values),
            **row.figures,
        }
        for board in open_first(boards)
        for row in board.rows
    ]
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for line in lines for name in line)), lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _csv_text(value) for name, value in line.items()} for line in lines)
    return text.getvalue()


def markdown_table(sheet: Sheet) -> str:
    notes = "".join(f"\nNote: {_markdown_text(note)}\n" for note in sheet.notes)
    lead = _markdown_text(f"{sheet.lead} ({sheet.subtitle})" if sheet.lead else sheet.subtitle)
    lead = re.sub(r"^(\d*)([-+#=.)])", r"\1\\\2", lead)  # else a user's docstring could begin a list or a heading
    more = (
        f"\n<details><summary>More columns</summary>\n\n{_markdown_rows(rest)}\n</details>\n"
        if (rest := sheet.rest())
        else ""
    )
    return f"## {_markdown_text(sheet.title)}\n\n{lead}\n\n{_markdown_rows(sheet.brief())}{notes}{more}"


def _markdown_rows(sheet: Sheet) -> str:
    rule = ["--:" if sheet.is_numeric(k) else ":--" for k in range(len(sheet.headings))]
    body = [[each.text if each.number is not None else _markdown_text(each.text) for each in row] for row in sheet.rows]
    return "".join(f"| {' | '.join(row)} |\n" for row in [sheet.headings, rule, *body])


def latex_table(sheet: Sheet) -> str:
    def line(texts: Sequence[str]) -> str:
        return " & ".join(map(_latex_text, texts)) + r" \\"

    sheet, words = sheet.words_apart()
    alignment = "".join("r" if sheet.is_numeric(k) else "l" for k in range(len(sheet.headings)))
    caption = _latex_text(f"{sheet.title}, {sheet.subtitle}. {sheet.lead}".strip())
    notes = _latex_text(" ".join([*words, *sheet.notes]))
    return "\n".join(
        [
            rf"\begin{{table}}\centering\caption{{{caption}}}\label{{tab:{sheet.slug}}}",
            rf"\resizebox{{\ifdim\width>\linewidth\linewidth\else\width\fi}}{{!}}{{\begin{{tabular}}{{{alignment}}}",
            *(r"\toprule", line(sheet.headings), r"\midrule"),
            *(line([entry.text for entry in row]) for row in sheet.rows),
            *(r"\bottomrule", r"\end{tabular}}"),
            *([rf"\par\smallskip\parbox{{\linewidth}}{{\scriptsize\raggedright {notes}}}"] if notes else []),
            *(r"\end{table}", ""),
        ]
    )


def _markdown_text(text: str) -> str:
    escaped = re.sub(r"[\\`*_\[\]|~$@]|(?<=:)/|(?<=www)\.", lambda found: "\\" + found[0], one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in one_line(text))


def _csv_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(value, str):
        return value
    text = one_line(value)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
