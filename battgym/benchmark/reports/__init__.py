"""What is written from ranked results: tables in five formats, and their figures."""

import json
from collections.abc import Sequence
from pathlib import Path

from battgym.benchmark.ranking import Board
from battgym.benchmark.reports.formats import as_csv, as_json, latex_table, markdown_table
from battgym.benchmark.reports.sheets import METHOD, PARAGRAPHS, all_sheets, one_line
from battgym.files import write_text
from battgym.progress import Activity

__all__ = ["METHOD", "all_sheets", "as_csv", "as_json", "latex_table", "markdown_table", "one_line", "write_reports"]


@Activity("writing the reports")
def write_reports(boards: Sequence[Board], folder: Path, details: bool = False) -> None:
    """With `details`, the LaTeX tables have every column. The other formats always do."""
    # Matplotlib takes longer to import than a table to print.
    from battgym.benchmark.reports.page import html_page, sections_of
    from battgym.envs.rendering.drawing import save_figure

    sheets, method = all_sheets(boards), "\n\n".join(PARAGRAPHS)
    for_print = sheets if details else [sheet.brief() for sheet in sheets]
    write_text(folder / "leaderboard.json", json.dumps(as_json(boards), default=str) + "\n")
    write_text(folder / "leaderboard.csv", as_csv([board for board in boards if not board.is_second]))
    if second := [board for board in boards if board.is_second]:
        write_text(folder / "leaderboard-hardware.csv", as_csv(second))
    write_text(folder / "leaderboard.md", "\n".join([f"# Leaderboard\n\n{method}\n", *map(markdown_table, sheets)]))
    write_text(
        folder / "leaderboard.tex",
        "\n".join(["% Needs \\usepackage{booktabs,graphicx}.", *map(latex_table, for_print)]),
    )
    sections = sections_of(boards)
    write_text(folder / "leaderboard.html", html_page(sections))
    for sheet, pictures in sections:
        for picture in pictures:
            picture.figure.set_layout_engine("none")  # the page has laid it out
            save_figure(picture.figure, folder / "figures" / f"{sheet.slug}-{picture.name}.pdf")
