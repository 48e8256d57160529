"""An export's names under another prefix, so that several can be linked into one program."""

import re

from battgym.errors import InputError
from battgym.players._foreign import USUAL_PREFIX

_NAME = re.compile(r"\b[A-Za-z_]\w*", re.ASCII)
_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_OF_THE_LIBRARY = "assert ctype errno features float limits math memory signal stddef stdint stdio stdlib string time"


def checked_prefix(prefix: object) -> str:
    if not isinstance(prefix, str) or not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", prefix):
        raise InputError(f"a prefix is a name in small letters, digits and _, such as left_cell, and not {prefix!r}")
    if prefix in _OF_THE_LIBRARY.split():
        raise InputError(f"the prefix {prefix} would hide the C library's {prefix}.h: choose another")
    return prefix


def with_prefix(prefix: str, header: str, source: str) -> tuple[str, str]:
    """Every name that the header declares gets it. Without one, the entries' names stay as they were released."""
    if prefix == USUAL_PREFIX:
        return header, source
    renamed = {"controller.h": f"{prefix}.h"}
    for name in _NAME.findall(_COMMENT.sub("", header)):
        if name.startswith(("controller_", "CONTROLLER_", "OBSERVED_", "ACTION_")):
            rest = name.removeprefix("controller_").removeprefix("CONTROLLER_")
            renamed[name] = f"{prefix if name.islower() else prefix.upper()}_{rest}"
    if taken := set(renamed.values()) & set(_NAME.findall(_COMMENT.sub("", source))) - set(renamed):
        raise InputError(f"the prefix {prefix} gives the name {min(taken)}, which the C has for itself: choose another")
    pattern = re.compile(rf"\b({'|'.join(map(re.escape, renamed))})\b")
    return pattern.sub(lambda found: renamed[found[0]], header), pattern.sub(lambda found: renamed[found[0]], source)
