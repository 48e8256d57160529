"""The one reader of users' tables. It finds the wanted columns, and reads their numbers and units."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from operator import itemgetter
from pathlib import Path

import numpy as np
from numpy.dtypes import StringDType

from battgym.data.headers import Header, Quantity, is_named
from battgym.data.layout import Choice, Layout, find_layout
from battgym.errors import InputError, unknown
from battgym.files import PathLike

MISSING = ("", "-", "--", "nan", "na", "n/a", "#n/a", "null", "none")
_CHUNK_ROWS = 20_000  # rows are Python objects for this long only
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (".,", ",.")}
_TIDY = str.maketrans({"−": "-", "'": None, "’": None, "\xa0": None, "\u202f": None, "\u2009": None})
_SPACED_THOUSANDS = re.compile(r"(?<=\d) (?=\d{3}(?!\d))")


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    header: Header
    cells: np.ndarray  # of text, empty where a value is missing


@dataclass(frozen=True, eq=False)
class Table:
    """The wanted columns, and the line in the file of each of their rows."""

    path: Path
    layout: Layout
    lines: np.ndarray
    columns: Mapping[Quantity, Column]
    decimal: str | None

    def where(self, row: int | None = None, quantity: Quantity | None = None) -> str:
        """The start of a message about `row`, or about the header."""
        place = _place(self.path, self.layout, self.layout.header_line if row is None else self.lines[row])
        return place if quantity is None else f"{place}, column {self.columns[quantity].title!r}"

    def unit(self, quantity: Quantity, given: str | None) -> str | None:
        """The unit that the user gives, or else the header's. None if neither names one."""
        header = self.columns[quantity].header
        if given is not None:
            return quantity.given_unit(given)
        if header.unit_text and header.unit is None:
            raise self.needs_unit(quantity, f"{header.unit_text!r} is no known unit")
        return header.unit

    def needs_unit(self, quantity: Quantity, cause: str = "no unit is stated") -> InputError:
        return InputError(f"{self.where(None, quantity)}: {cause}; give {_unit_advice(quantity)}")

    def numbers(self, quantity: Quantity) -> np.ndarray:
        """The column's values, NaN where one is missing."""
        cells = self.columns[quantity].cells
        decimal = self._decimal_mark(quantity)
        cells = np.where(cells == "", "nan", cells)
        try:
            if decimal == "," and (np.strings.find(cells, ".") >= 0).any():
                raise ValueError("the points group thousands")
            values = (np.strings.replace(cells, ",", ".") if decimal == "," else cells).astype(float)
        except ValueError:
            values = np.fromiter((_number(cell, decimal) for cell in cells), float, cells.size)
        if (bad := np.flatnonzero(np.isinf(values))).size:
            raise InputError(
                f"{self.where(bad[0], quantity)}: {cells[bad[0]][:40]!r} is not a number; mend that line, "
                f"or give {quantity.column_keyword}= or decimal="
            )
        return values

    def complete_rows(self, columns: Mapping[Quantity, np.ndarray]) -> np.ndarray:
        """The rows that have every one of `columns`. A column that merely ends early is no cause for a warning."""
        rows = np.flatnonzero(~np.any([np.isnan(values) for values in columns.values()], axis=0))
        if rows.size < 2:
            names = ", ".join(repr(self.columns[quantity].title) for quantity in columns)
            raise InputError(f"{self.where()}: fewer than two rows have values for all of {names}")
        if (lost := np.setdiff1d(np.arange(rows[-1]), rows, assume_unique=True)).size:
            notify(f"{self.where(lost[0])}: left out {lost.size} row(s) that lack a value, the first one here")
        return rows

    @cached_property
    def _evident_marks(self) -> dict[Quantity, str | None]:
        return {quantity: _evident_mark(column.cells) for quantity, column in self.columns.items()}

    def _decimal_mark(self, quantity: Quantity) -> str:
        """`1,234` alone could be either; the rest of its column, or of the file, says which."""
        delimiter, cells = self.layout.reading.delimiter, self.columns[quantity].cells
        if known := self.decimal or self._evident_marks[quantity]:
            return known
        if delimiter is not None and len(marks := set(self._evident_marks.values()) - {None}) == 1:
            return str(marks.pop())
        if not (commas := np.flatnonzero(np.strings.find(cells, ",") >= 0)).size:
            return "."
        if delimiter == ";":
            return ","
        raise InputError(
            f"{self.where(commas[0], quantity)}: the comma in {cells[commas[0]][:40]!r} may mark decimals or thousands; "
            "give decimal=',' or decimal='.'"
        )


def notify(message: str) -> None:
    warnings.warn(message, stacklevel=3)


def read_table(
    path: PathLike,
    required: Mapping[Quantity, Choice],
    optional: Mapping[Quantity, Choice],
    *,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
) -> Table:
    """Read the columns of the quantities, each chosen by the user or else found by its header."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, ["'.'", "','"])
    path = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on Excel's "~$" files)
    layout = find_layout(path, required, sheet, encoding)
    indices: dict[Quantity, int] = {}
    for quantity, choice in {**required, **optional}.items():
        taken = indices.values()
        found = [index for index in layout.candidates(quantity, choice) if index not in taken]
        if (index := _only(path, layout, quantity, choice, found, quantity in required)) is not None:
            indices[quantity] = index
    lines, cells = _read_cells(path, layout, list(indices.values()))
    columns = {
        quantity: Column(layout.titles[index] or str(index + 1), layout.header(index, quantity), column)
        for (quantity, index), column in zip(indices.items(), cells, strict=True)
    }
    return Table(path, layout, lines, columns, decimal)


def _place(path: Path, layout: Layout, line: int) -> str:
    sheet = layout.reading.sheet
    return f"{path}, line {line}" if sheet is None else f"{path}, sheet {sheet!r}, row {line}"


def _unit_advice(quantity: Quantity) -> str:
    return f"{quantity.unit_keyword}= ({', '.join(quantity.units)})"


def _listed(layout: Layout, indices: Iterable[int]) -> str:
    titles = layout.titles
    names = [repr(titles[at][:40]) if titles[at] and titles.count(titles[at]) == 1 else str(at + 1) for at in indices]
    return ", ".join(names[:30]) + ", ..." * (len(names) > 30)


def _only(path: Path, layout: Layout, quantity: Quantity, choice: Choice, found: list[int], needed: bool) -> int | None:
    place, keyword = _place(path, layout, layout.header_line), quantity.column_keyword
    if len(found) == 1:
        if choice is None and (name := layout.header(found[0], quantity).name) and not is_named(name, quantity):
            notify(
                f"{place}: took {_listed(layout, found)} as the {quantity.label}, by its unit; {keyword}= settles it"
            )
        return found[0]
    if found and (needed or choice is not None):
        raise InputError(
            f"{place}: the {quantity.label} may be in column {_listed(layout, found)}; "
            f"pick one, by name or number, with {keyword}="
        )
    if found:
        if keyword:
            notify(
                f"{place}: took the first of {_listed(layout, found)} as the {quantity.label}; {keyword}= picks another"
            )
        return found[0]
    if not needed and choice is None:
        return None
    every = range(len(layout.titles))
    cause = (
        f"no column is named as the {quantity.label}" if choice is None else f"no {quantity.label} column {choice!r}"
    )
    unit = "" if any(layout.header(at, quantity).unit for at in every) else f", and {_unit_advice(quantity)}"
    raise InputError(f"{place}: {cause}; give {keyword}= (one of {_listed(layout, every)}){unit}")


def _read_cells(path: Path, layout: Layout, indices: Sequence[int]) -> tuple[np.ndarray, list[np.ndarray]]:
    """The line numbers, and the text of the columns `indices`, of the rows that hold data."""
    pick, needed, width = itemgetter(*indices, indices[0]), max(indices) + 1, len(layout.titles)
    named = max((at + 1 for at, title in enumerate(layout.titles) if title), default=width)
    # Where commas delimit, an unquoted decimal comma shifts every later value; elsewhere spare cells are remarks.
    limit = named if layout.reading.delimiter in (",", " ") else np.inf
    line_chunks, cell_chunks = [], []
    with closing(layout.reading.rows()) as rows:
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            numbers, picked = [], []
            for line, row in chunk:
                if line < layout.first_line or not row or row[0].startswith("#"):
                    continue
                if len(row) > limit and layout.titles[0] and any(map(_is_digits, row[named:])):
                    raise InputError(
                        f"{_place(path, layout, line)}: {len(row)} values under {named} names, perhaps from decimal "
                        "commas; name every column, or save the file with semicolons"
                    )
                numbers.append(line)
                picked.append(pick(row if len(row) >= needed else row + [""] * needed))
            if picked:
                line_chunks.append(np.array(numbers))
                cell_chunks.append(np.strings.strip(np.array(picked, dtype=StringDType())[:, :-1]))
    if not line_chunks:
        raise InputError(f"{path} has no rows of values")
    lines = np.concatenate(line_chunks)
    columns = [np.concatenate([chunk[:, at] for chunk in cell_chunks]) for at in range(len(indices))]
    for cells in columns:
        cells[_is_missing(cells)] = ""
    keep = np.any([cells != "" for cells in columns], axis=0)
    for repeated in (layout.titles, layout.units):  # exports that were joined end to end
        if indices[0] < len(repeated) and repeated[indices[0]]:
            keep &= columns[0] != repeated[indices[0]]
    # Rows at the end that do not begin with a value are a footer: totals, or the software's signature.
    last = np.flatnonzero(keep)
    footer = next((at for at, row in enumerate(last[::-1]) if re.match(r"\W*\d|\w+\W+\d+\W+\d", columns[0][row])), 0)
    if footer:
        notify(f"{_place(path, layout, lines[last[-footer]])}: left out the last {footer} row(s), which are not data")
        keep[last[-footer:]] = False
    return lines[keep], [cells[keep] for cells in columns]


def _is_digits(cell: str) -> bool:
    return cell.strip().lstrip("-")[:1].isdigit()


def _is_missing(cells: np.ndarray) -> np.ndarray:
    short = np.flatnonzero(np.strings.str_len(cells) <= 4)
    short = short[~np.strings.isdigit(np.strings.strip(cells[short], "-.,"))]
    spellings = [each for each in set(cells[short].tolist()) if each.casefold() in MISSING]
    return short[np.any([cells[short] == each for each in spellings], axis=0)] if spellings else short[:0]


def _evident_mark(cells: np.ndarray) -> str | None:
    """The decimal mark, if some number of the column could not be read with that mark grouping its thousands."""
    for mark in ",.":
        marked = cells[np.strings.find(cells, mark) >= 0]
        for cell in marked[:: max(marked.size // 1000, 1)]:
            if re.fullmatch(rf"[^a-zA-Z:{mark}]*\{mark}\d+([eE][-+]?\d+)?", cell) and not _GROUPED[mark].fullmatch(
                cell
            ):
                return mark
    return None


def _number(cell: str, decimal: str) -> float:
    """The value of one cell, or infinity if it has none."""
    cell, grouping = _SPACED_THOUSANDS.sub("", cell.translate(_TIDY)), "." if decimal == "," else ","
    if grouping in cell:
        if not _GROUPED[grouping].fullmatch(cell):
            return np.inf
        cell = cell.replace(grouping, "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.inf
