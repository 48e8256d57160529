"""Writing an export's files, without losing any that the user has written or edited.

The header's last line has a checksum of each file, itself included.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path

from battgym.deploy.c_files import WRITTEN_BY
from battgym.errors import InputError
from battgym.files import replacing
from battgym.fingerprint import digest

_LINE = b"\n/* A later export replaces only files that are unedited, by these checksums: %s */\n"
_FOUND = re.compile(re.escape(_LINE).replace(b"%s", b"(.*)"))


def write_export(folder: Path, contents: Mapping[str, bytes], names: Sequence[str]) -> list[str]:
    """`names` are all that an export may have, the header and the source first. It returns notes on what it left."""
    listed = " ".join(f"{name}={_checksum(content)}" for name, content in contents.items())
    contents = {**contents, names[0]: contents[names[0]] + _LINE % listed.encode()}
    there = {name: (folder / name).read_bytes() for name in names if (folder / name).exists()}
    line = _FOUND.search(there.get(names[0], b"").replace(b"\r\n", b"\n"))
    recorded = line[1].decode(errors="replace").split() if line else []
    unknown = [name for name in there if f"{name}={_checksum(there[name])}" not in recorded]
    unknown = [name for name in unknown if there[name] != contents.get(name)]
    # Up to 0.3.0 there were no checksums, so such an export may or may not have been edited.
    marked = [name for name in names[:2] if WRITTEN_BY.encode() in there.get(name, b"")]
    older = [name for name in unknown if name in contents and name in (*marked, *names[2:]) and marked and not line]
    if others := [name for name in unknown if name in contents and name not in older]:
        raise InputError(
            f"{folder} holds {' and '.join(others)}, which export did not write or which has been edited since: "
            "move that away, or choose a new folder"
        )
    notes = [f"{name} is left as it was, and is no part of this export" for name in unknown if name not in contents]
    for name in older:
        kept = next(path for k in count(1) if not (path := folder / f"{name}.old{k}").exists())
        notes.append(f"the earlier {name} is kept as {(folder / name).rename(kept).name}")
    for name in reversed(names):  # the header last, so that it vouches for no file that is not there
        if name in contents:
            with replacing(folder / name) as scratch:
                scratch.write_bytes(contents[name])
        elif name not in unknown:  # it would be another controller's
            (folder / name).unlink(missing_ok=True)
    return notes


def _checksum(content: bytes) -> str:
    """Git may change the ends of lines."""
    return digest(_FOUND.sub(b"", content.replace(b"\r\n", b"\n")))
