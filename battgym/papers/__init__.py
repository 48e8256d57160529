"""The published experiments, re-run. Each paper's module has a `reproduce` that returns its `Report`."""

from importlib import import_module
from typing import TYPE_CHECKING

from battgym.errors import unknown

if TYPE_CHECKING:
    from battgym.papers.report import Report

PAPERS = ("khan", "fang", "yan", "ev", "tudoroiu")


def checked_paper(name: str) -> str:
    if name not in PAPERS:
        raise unknown("paper", name, PAPERS)
    return name


def reproduce(name: str) -> "Report":
    """Run the experiments of one of `PAPERS`."""
    return import_module(f"{__name__}.{checked_paper(name)}").reproduce()
