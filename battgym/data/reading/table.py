"""The one reader of users' tables. It finds the wanted columns, and reads their numbers and units."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from battgym.data.notices import notify
from battgym.data.reading.headers import Header, Quantity, is_named
from battgym.data.reading.layout import Choice, Layout, find_layout
from battgym.data.reading.numbers import evident_mark, last_place, to_number
from battgym.data.reading.rows import read_cells
from battgym.errors import InputError, unknown
from battgym.files import PathLike

_BARE_UNIT = re.compile(r"\s*[\w%°℃℉](.*[\w%°.])?")  # with no sign beside it, which some programs write last
_WITH_UNIT = re.compile(r"[-+]?[\d.,]*\d(\s*[^\d\s:.,][^\d:]*)")


@dataclass(frozen=True, eq=False)
class Column:
    title: str
    header: Header
    cells: np.ndarray  # of text, empty where a value is missing


@dataclass(frozen=True, eq=False)
class Table:
    """The wanted columns, and the line in the file of each of their rows. `rivals` may be of the same things."""

    path: Path
    layout: Layout
    lines: np.ndarray
    columns: Mapping[Quantity, Column]
    decimal: str | None
    rivals: Mapping[Quantity, Sequence[Column]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return Path(self.path.name.removesuffix(".gz")).stem

    def where(self, row: int | None = None, quantity: Quantity | None = None) -> str:
        """The start of a message about `row`, or about the header."""
        place = self.layout.place(self.path, self.layout.header_line if row is None else self.lines[row])
        return place if quantity is None else f"{place}, column {self.columns[quantity].title!r}"

    def unit(self, quantity: Quantity, given: str | None) -> str | None:
        """The unit that the user gives, or else the header's. None if neither names one."""
        header = self.columns[quantity].header
        if given is not None:
            unit = quantity.given_unit(given)
            if unit != header.unit and any(each.header.unit == unit for each in self.rivals.get(quantity, ())):
                raise InputError(
                    f"{self.where(None, quantity)}: {quantity.unit_keyword}= fits another column than this one; "
                    f"give {quantity.column_keyword}= too"
                )
            return unit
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
            # A workbook's true numbers have points, whatever was typed as text beside them.
            marks = (decimal if self.layout.reading.delimiter or "," in cell else "." for cell in cells)
            values = np.fromiter(map(to_number, cells, marks), float, cells.size)
        if (bad := np.flatnonzero(np.isinf(values))).size:
            raise InputError(
                f"{self.where(bad[0], quantity)}: {cells[bad[0]][:40]!r} is not a number; mend that line, "
                f"or give {quantity.column_keyword}= or decimal="
            )
        return values

    def complete_rows(self, columns: Mapping[Quantity, np.ndarray]) -> np.ndarray:
        """The rows that have every one of `columns`. A time that merely runs on alone is no cause for a warning."""
        rows = np.flatnonzero(~np.any([np.isnan(values) for values in columns.values()], axis=0))
        if rows.size < 2:
            names = ", ".join(repr(self.columns[quantity].title) for quantity in columns)
            raise InputError(f"{self.where()}: fewer than two rows have values for all of {names}")
        filled = np.sum([~np.isnan(values) for values in columns.values()], axis=0)
        if (
            lost := np.flatnonzero((filled < len(columns)) & ((np.arange(filled.size) < rows[-1]) | (filled > 1)))
        ).size:
            notify(f"{self.where(lost[0])}: left out {lost.size} row(s) that lack a value, the first one here")
        is_sum = (np.isclose(values[rows[-1]], values[rows[:-1]].sum(), 1e-3) for values in columns.values())
        if rows.size > 5 and len(columns) > 1 and all(is_sum):
            notify(f"{self.where(rows[-1])}: left out the last row, as a footer of totals")
            return rows[:-1]
        return rows

    def taken(self, rows: np.ndarray) -> "Table":
        columns = {quantity: replace(column, cells=column.cells[rows]) for quantity, column in self.columns.items()}
        rivals = {key: [replace(each, cells=each.cells[rows]) for each in own] for key, own in self.rivals.items()}
        return replace(self, lines=self.lines[rows], columns=columns, rivals=rivals)

    def using(self, quantity: Quantity, column: Column) -> "Table":
        return replace(self, columns={**self.columns, quantity: column})

    def of_one(self, quantity: Quantity, keyword: str, given: object) -> "Table":
        """The rows of one cell or vehicle, where a column says that the file holds several."""
        if quantity not in self.columns:
            if given is not None:
                raise InputError(f"{self.where()}: no column names the {quantity.label}; leave {keyword}= out")
            return self
        cells = self.columns[quantity].cells
        texts = [each for each in dict.fromkeys(cells.tolist()) if each]
        names = [re.sub(r"(?<=\d)\.0$", "", each) for each in texts]  # a workbook's whole numbers have a point
        listed = ", ".join(repr(each[:40]) for each in names[:12]) + ", ..." * (len(names) > 12)
        if given is not None:
            if str(given) not in names:
                raise InputError(f"{self.where(None, quantity)}: no {given!r} there; give {keyword}= one of {listed}")
            return self.taken(np.flatnonzero(cells == texts[names.index(str(given))]))
        # A number that changes with each row counts rows, and one with a fraction is a measurement.
        header = self.columns[quantity].header
        if (
            header.unit_text
            or len(names) > cells.size / 2
            or any(re.fullmatch(r"-?\d*[.,]\d+", each) for each in names)
        ):
            return self
        # Under a vaguer name, values that follow one another may be the legs of one trip.
        is_mixed = np.count_nonzero(cells[1:] != cells[:-1]) > 2 * len(names)
        if len(names) > 1 and (is_mixed or re.fullmatch(quantity.names[0], header.name)):
            raise InputError(
                f"{self.where(None, quantity)}: the file holds {len(names)} {quantity.label}s; "
                f"pick one with {keyword}= ({listed})"
            )
        return self

    @cached_property
    def _evident_marks(self) -> dict[Quantity, str | None]:
        return {quantity: evident_mark(column.cells) for quantity, column in self.columns.items()}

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
            f"{self.where(commas[0], quantity)}: the comma in {cells[commas[0]][:40]!r} marks decimals or thousands; "
            "give decimal=',' or decimal='.'"
        )


def read_table(
    path: PathLike,
    required: Mapping[Quantity, Choice],
    optional: Mapping[Quantity, Choice],
    *,
    sheet: str | None,
    encoding: str | None = None,
    decimal: str | None,
    otherwise: Mapping[Quantity, str] | None = None,
    ties: bool = False,
) -> Table:
    """Read the columns of the quantities, each chosen by the user or else found by its header.

    `otherwise` ends the error about a quantity that has no column, where there is another way out. With `ties`,
    the first of equally likely columns is taken even for a required quantity.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not {type(path).__name__}")
    if decimal not in (None, ".", ","):
        raise unknown("decimal mark", decimal, ["'.'", "','"])
    path = Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on Excel's "~$" files)
    layout = find_layout(path, required, sheet, encoding)
    choices, likeliest, indices = {**required, **optional}, dict[Quantity, list[int]](), dict[Quantity, list[int]]()
    for quantity, choice in choices.items():
        taken = [index for key, own in likeliest.items() for index in (own if key in required else own[:1])]
        if found := layout.candidates(quantity, choice, taken):
            is_measured = bool(quantity.column_keyword or quantity.scales)
            likeliest[quantity] = found if is_measured else found[:1]
            has_rivals = is_measured and choice is None and quantity not in required
            indices[quantity] = likeliest[quantity] + (_rivals(layout, quantity, taken + found) if has_rivals else [])
        elif quantity in required or choice is not None:
            raise _not_found(path, layout, quantity, choice, (otherwise or {}).get(quantity, ""))
    wanted = list(dict.fromkeys(index for own in indices.values() for index in own))
    lines, texts = read_cells(path, layout, wanted)
    cells = dict(zip(wanted, texts, strict=True))
    read = {key: {index: _column(layout, key, index, cells[index]) for index in own} for key, own in indices.items()}
    table = Table(path, layout, lines, {key: read[key][own[0]] for key, own in indices.items()}, decimal)
    columns, rivals = {}, {}
    for quantity, own in read.items():
        must_settle = (quantity in required and not ties) or choices[quantity] is not None
        index = _settled(table, quantity, own, likeliest[quantity], must_settle, choices[quantity] is None)
        columns[quantity], rivals[quantity] = own.pop(index), list(own.values())
    return replace(table, columns=columns, rivals=rivals)


def _column(layout: Layout, quantity: Quantity, index: int, cells: np.ndarray) -> Column:
    """A unit that follows the values, as in `1.5%`, counts as the header's."""
    header = layout.header(index, quantity)
    if match := _WITH_UNIT.fullmatch(next((cell for cell in cells[:100] if cell), "")):
        suffix, unit = match[1], quantity.unit(match[1])
        if unit and header.unit in (unit, None) and _BARE_UNIT.fullmatch(suffix):
            header = Header(header.name, suffix, unit)
            cells = np.array([cell.removesuffix(suffix) for cell in cells], dtype=cells.dtype)
    return Column(layout.titles[index] or str(index + 1), header, cells)


def _unit_advice(quantity: Quantity) -> str:
    return f"{quantity.unit_keyword}= ({', '.join(quantity.units)})"


def _listed(layout: Layout, indices: Iterable[int]) -> str:
    titles = layout.titles
    names = [repr(titles[at][:40]) if titles[at] and titles.count(titles[at]) == 1 else str(at + 1) for at in indices]
    return ", ".join(names[:30]) + ", ..." * (len(names) > 30)


def _settled(
    table: Table, quantity: Quantity, own: Mapping[int, Column], likeliest: list[int], must_settle: bool, is_found: bool
) -> int:
    """The column to take. Those that agree with it do not tie, and the others are named."""
    layout, keyword, first = table.layout, quantity.column_keyword, likeliest[0]
    if not keyword:
        return first
    measures = {index: _measure(table.using(quantity, own[index]), quantity) for index in own if len(own) > 1}
    alike = [
        index for index in own if index == first or _agree(own[index], own[first], measures[index], measures[first])
    ]
    if must_settle and len(alike) < len(own):
        raise InputError(
            f"{table.where()}: the {quantity.label} may be in column {_listed(layout, own)}; "
            f"pick one, by name or number, with {keyword}="
        )
    if len(repeats := [index for index in likeliest if index in alike]) > 1:
        first = min(repeats, key=lambda at: (not own[at].header.unit, np.isnan(measures[at][0]).sum(), measures[at][1]))
    took, name = f"{table.where()}: took {_listed(layout, [first])} as the {quantity.label}", own[first].header.name
    if others := [index for index in own if index not in alike and (own[index].cells != "").any()]:
        notify(f"{took}, and left out {_listed(layout, others)}; {keyword}= picks another")
    elif is_found and name and not is_named(name, quantity):
        notify(f"{took}, for want of a better; {keyword}= settles it")
    return first


def _measure(table: Table, quantity: Quantity) -> tuple[np.ndarray, float]:
    """The values in battgym's unit, all NaN if they cannot be had, and the step to which they were rounded."""
    try:
        values, unit = table.numbers(quantity), table.unit(quantity, None)
    except InputError:
        return np.full(table.lines.size, np.nan), 0.0
    return quantity.converted(values, unit), last_place(values) * quantity.scales.get(unit or "", 1.0)


def _agree(one: Column, other: Column, ones: tuple[np.ndarray, float], others: tuple[np.ndarray, float]) -> bool:
    """Whether they are the same but for their unit and their rounding."""
    if one.header.unit == other.header.unit and np.array_equal(one.cells, other.cells):
        return True
    both = ~np.isnan(ones[0] - others[0])
    return bool(both.any()) and np.allclose(ones[0][both], others[0][both], 1e-7, 0.49999 * (ones[1] + others[1]))


def _rivals(layout: Layout, quantity: Quantity, taken: list[int]) -> list[int]:
    """The other columns that may be of the same thing. A stand-in, such as the air's temperature, is not."""
    ranks = layout.ranks(quantity)
    others = (index for index in sorted(ranks, key=ranks.__getitem__) if index not in taken)
    return [index for index in others if not re.search(quantity.stand_ins, layout.header(index, quantity).name)]


def _not_found(path: Path, layout: Layout, quantity: Quantity, choice: Choice, otherwise: str) -> InputError:
    place, keyword, every = layout.place(path, layout.header_line), quantity.column_keyword, range(len(layout.titles))
    cause = (
        f"no column is named as the {quantity.label}" if choice is None else f"no {quantity.label} column {choice!r}"
    )
    unit = "" if any(layout.header(at, quantity).unit for at in every) else f", and {_unit_advice(quantity)}"
    return InputError(f"{place}: {cause}; give {keyword}= (one of {_listed(layout, every)}){unit}{otherwise}")
