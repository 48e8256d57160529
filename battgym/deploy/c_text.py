"""Numbers, names and comments as C."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from battgym.envs.task import Signal
from battgym.errors import InputError

_SPELLED = str.maketrans({"−": "-", "°": "deg", "·": " ", "×": "x", "±": "+-", "λ": "lambda", "Ω": "ohm", "’": "'"})

# By a name's ending. The longest that fits counts.
_UNITS = {
    **{"v": "V", "a": "A", "c": "degC", "k": "K", "ah": "Ah", "s": "s", "m": "m", "n": "N", "w": "W", "nm": "N m"},
    **{"mps": "m/s", "mps2": "m/s^2", "rad_s": "rad/s", "rad_s2": "rad/s^2", "v_per_s": "V/s", "a_per_s": "A/s"},
    **{"min_per_k": "min/K", "soc": "a share", "share": "a share", "progress": "a share", "missing": "a share"},
}


def snippet(name: str) -> str:
    return (Path(__file__).with_name("c") / f"{name}.c").read_text()


def number(value: Any) -> str:
    """An int, or the shortest literal that gives the same float32."""
    if isinstance(value, int):
        return str(value)
    if not abs(value) <= float(np.finfo(np.float32).max):
        raise InputError(f"the controller holds the number {value}, which a float cannot")
    return f"{str(np.float32(value if abs(value) >= np.finfo(np.float32).tiny else 0))}f"


def array(name: str, values: Any) -> str:
    numbers = ", ".join(number(float(each)) for each in np.ravel(values))
    if len(numbers) > 60:
        numbers = "\n" + textwrap.fill(numbers, 116, initial_indent="    ", subsequent_indent="    ", **_WHOLE) + "\n"
    return f"static const float {name}[{' * '.join(map(str, np.shape(values)))}] = {{{numbers}}};\n"


def defined(**values: Any) -> str:
    texts = {name: number(value) for name, value in values.items()}
    return "".join(f"#define {name} {f'({text})' if text[0] == '-' else text}\n" for name, text in texts.items())


def identifier(text: str) -> str:
    return re.sub(r"[^A-Z0-9]", "_", _in_ascii(text).upper())


def inert(text: str) -> str:
    """On one line, and with nothing that could end a comment or a string, join lines or form a trigraph."""
    plain = " ".join(re.sub(r"[^ -~]", " ", _in_ascii(text)).replace("\\", "/").replace('"', "'").split())
    return re.sub(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)", " ", plain)


def comment(paragraphs: Iterable[str]) -> str:
    """A paragraph's leading spaces are kept."""
    lines = []
    for each in paragraphs:
        indent = " * " + " " * (len(each) - len(each.lstrip(" ")))
        hanging = indent + "    " * (len(indent) > 3)
        lines += textwrap.wrap(inert(each), 116, initial_indent=indent, subsequent_indent=hanging, **_WHOLE) or [" *"]
    return "/*" + "\n".join(lines)[2:] + "\n */\n"


def entries(prefix: str, signals: Sequence[Signal]) -> tuple[list[str], str]:
    """Their names in C, and the enum of those."""
    plain, names, lines = [identifier(each.name) for each in signals], [], []
    for k, (name, signal) in enumerate(zip(plain, signals, strict=True)):
        ending = max((each for each in _UNITS if f"_{signal.name}".endswith(f"_{each}")), key=len, default=None)
        span = f"{signal.low:g} to {signal.high:g}" + (f" ({_UNITS[ending]})" if ending else "")
        is_taken = plain.count(name) > 1 or name in ("MIDDLE", "HALF", "VALUES")
        names.append(f"{prefix}_{name}{f'_{k}' * is_taken}")
        lines.append(f"    {names[-1]} = {k}, /* {inert(f'{span}: {signal.doc}')} */\n")
    return names, f"enum {{\n{''.join(lines)}}};\n"


_WHOLE: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}


def _in_ascii(text: str) -> str:
    parts = unicodedata.normalize("NFKD", text.translate(_SPELLED))
    return "".join(each if each.isascii() else "" if unicodedata.combining(each) else "_" for each in parts)
