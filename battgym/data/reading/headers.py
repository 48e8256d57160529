"""What a column's header says: the quantity's name, and its unit."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from battgym.errors import InputError

_BRACKETED = re.compile(r"(.*?)[(\[{]([^()\[\]{}]*)[)\]}]\W*")
_WORD_BREAK = re.compile(r"[\s_/,.:#-]+|(?<=[a-z])(?=[A-Z])|(?=[%°])")


def plain(text: str) -> str:
    """Without case, spaces or punctuation. Micro stays, so that it can never pass for no prefix."""
    text = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u").replace("?", "\ufffd")
    return re.sub(r"[^\w%‰°\ufffd]|_", "", text)


@dataclass(frozen=True, eq=False)
class Quantity:
    """A column that a reader looks for. `names` are patterns of plain names, from the surest to the least sure.

    `units` maps each unit, as a user would give it, to its other spellings. A column that has none of `names` may
    still be taken, with a warning: for a name that matches `hints`, for a telling unit, or last of all for a name in
    `stand_ins`.
    """

    label: str
    names: tuple[str, ...]
    units: Mapping[str, str]
    column_keyword: str
    unit_keyword: str = ""
    telling_units: tuple[str, ...] = ()  # those that no other quantity of a log has
    vague_units: str = "(?!)"  # spellings of them that other quantities do have, with any brackets
    vague_names: str = "(?!)"  # those of `names` that say little without a unit, as single letters do
    hints: str = "(?!)"
    stand_ins: str = "(?!)"
    others: str = "(?!)"  # names of what is plainly something else, whatever its unit
    zero_is_idle: bool = False  # whether a column of nothing but zeros gives way to another
    scales: Mapping[str, float] = field(default_factory=dict)  # of each unit, in the one that battgym uses
    zeros: Mapping[str, float] = field(default_factory=dict)  # where that one's zero lies, in each unit

    def converted(self, values: np.ndarray, unit: str | None) -> np.ndarray:
        return (values - self.zeros.get(unit or "", 0.0)) * self.scales.get(unit or "", 1.0)

    def unit(self, text: str) -> str | None:
        spelling = plain(text)
        return next((unit for unit, others in self.units.items() if re.fullmatch(others, spelling)), None)

    def given_unit(self, text: object) -> str:
        if not isinstance(text, str) or (unit := self.unit(text)) is None:
            raise InputError(f"unknown unit {text!r} for {self.unit_keyword}=; choose from: {', '.join(self.units)}")
        return unit


class Header(NamedTuple):
    """`name` is plain. `unit` is None where `unit_text` is empty or no unit of the quantity."""

    name: str
    unit_text: str
    unit: str | None


def parse_header(text: str, quantity: Quantity) -> Header:
    """Split `Speed (km/h)`, `Speed_km_h`, `<I>/mA`, `cycMps`, `Speed in mph` or a bare `Volts`."""
    text = " ".join(unicodedata.normalize("NFKC", text).split())
    if bracketed := _BRACKETED.fullmatch(text):
        return Header(plain(bracketed[1]), bracketed[2], quantity.unit(bracketed[2]))
    if len(text) > 1 and quantity.unit(text) and not is_named(plain(text), quantity):
        return Header("", text, quantity.unit(text))
    if not is_named(plain(text), quantity):
        breaks = [(text[: each.start()], text[each.end() :]) for each in _WORD_BREAK.finditer(text)]
        splits = [Header(plain(re.sub(r"(?i)[ _]in$", "", name)), rest, quantity.unit(rest)) for name, rest in breaks]
        # A known name comes first, or "Current m A" and "Speed_km_h" could split in the wrong place.
        for split in sorted(splits, key=lambda split: not is_named(split.name, quantity)):
            if split.unit:
                return split
        for size in range(3, len(joined := plain(text[:80]))):  # "cycmps", with no mark between the two
            if is_named(joined[:size], quantity) and (unit := quantity.unit(joined[size:])):
                return Header(joined[:size], joined[size:], unit)
        if "/" in text:
            name, rest = text.split("/", 1)
            return Header(plain(name), rest, None)
    return Header(plain(text), "", None)


def rank(title: str, header: Header, quantity: Quantity) -> tuple[int, ...] | None:
    """How surely `header` is that of `quantity`, the least being surest, or None if it is not."""
    if title.startswith("|") and title.count("|") == 2:  # an amplitude, as of an impedance sweep
        return None
    fitting_unit, last = bool(header.unit or not header.unit_text), len(quantity.names)
    for index, pattern in enumerate(quantity.names):
        # One letter says too little: "t" is time or temperature, and "v" is voltage or speed, by its unit alone.
        if re.fullmatch(pattern, header.name) and (len(header.name) > 1 or fitting_unit):
            is_vague = not header.unit and (len(header.name) == 1 or re.fullmatch(quantity.vague_names, header.name))
            # `I/mA` goes before `Im(M)`, and a reading before its mean.
            return last if is_vague else index, index, not fitting_unit, title.startswith("<")
    if re.search(quantity.others, header.name):
        return None
    is_hinted = re.search(quantity.hints, header.name)
    spelling = (f"({header.unit_text})" if title.endswith((")", "]", "）")) else header.unit_text).lower()
    is_told = header.unit in quantity.telling_units and not re.fullmatch(quantity.vague_units, spelling)
    if re.search(quantity.stand_ins, header.name) and (is_hinted or header.unit):
        return (last + 4,)
    if is_told and not header.name:
        return (last + 1,)
    if is_hinted:
        return (last + 2, not header.unit) if fitting_unit else (last + 5,)
    return (last + 3,) if is_told else None


def same_name(text: str, wanted: str, quantity: Quantity) -> bool:
    """Whether a user who asks for `wanted` means the column `text`, with or without its unit."""
    return bool(plain(wanted)) and plain(wanted) in (plain(text), parse_header(text, quantity).name)


def is_named(name: str, quantity: Quantity) -> bool:
    return any(re.fullmatch(pattern, name) for pattern in quantity.names)
