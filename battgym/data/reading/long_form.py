"""A file that has one row for each reading, with its name and unit, seen as one column for each name."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import NamedTuple

from battgym.data.reading.headers import plain
from battgym.data.reading.source import Reading, Rows
from battgym.data.reading.vocabulary import READING_NAME, READING_UNIT, READING_VALUE

_MOST_NAMES = 1000  # a column with more holds remarks


class _LongColumns(NamedTuple):
    name: int
    value: int
    unit: int | None


def long_columns(titles: Sequence[str]) -> _LongColumns | None:
    name, value, unit = (
        next((index for index, title in enumerate(titles) if pattern.fullmatch(plain(title))), None)
        for pattern in (READING_NAME, READING_VALUE, READING_UNIT)
    )
    return None if name is None or value is None else _LongColumns(name, value, unit)


def widened(
    reading: Reading, first_line: int, titles: list[str], columns: _LongColumns, time: int
) -> tuple[Reading, list[str]]:
    """The new reading and its titles. Readings that follow one another at one `time` share a row."""
    kept = [index for index, title in enumerate(titles) if title and index not in columns]

    def entries() -> Iterator[tuple[int, str, list[str]]]:
        with closing(reading.rows()) as own:
            for line, cells in own:
                row = [cell.strip() for cell in cells] + [""] * len(titles)
                if line >= first_line and (name := row[columns.name]) not in ("", titles[columns.name]):
                    unit = "" if columns.unit is None else row[columns.unit]
                    yield line, f"{name} ({unit})" if unit else name, row

    names = list(dict.fromkeys(name for _, name, _ in entries()))
    if not 0 < len(names) <= _MOST_NAMES:
        return reading, titles
    places = {name: index for index, name in enumerate(names, len(kept))}

    def rows(wanted: Collection[int]) -> Rows:
        start, moment, wide = 0, "", list[str]()
        for line, name, row in entries():
            if places[name] not in wanted:
                continue
            if not wide or row[time] != moment or wide[places[name]]:
                if wide:
                    yield start, wide
                start, moment, wide = line, row[time], [row[index] for index in kept] + [""] * len(names)
            wide[places[name]] = row[columns.value]
        if wide:
            yield start, wide

    every = partial(rows, range(len(kept) + len(names)))
    return reading._replace(rows=every, narrow_rows=rows), [titles[index] for index in kept] + names
