"""Which of the user's files an episode's result rests on: the modules that were imported, and the data that was read.

They are watched as the agent runs. Reading its source would miss late imports, and weights. What the agent looked for
and did not find counts too: it may have fallen back on something else.
"""

import hashlib
import os
import site
import sys
import sysconfig
import traceback
from collections.abc import Callable, Mapping
from functools import lru_cache, wraps
from importlib.machinery import SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from battgym.fingerprint import digest

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    str(Path(__file__).parents[1]),
    *(str(Path.home() / name) for name in (".cache", ".config")),
    *("/proc", "/sys", "/dev", "/etc", "/usr/share", "/usr/lib"),
)
_NOT_THE_USERS = sorted(_LIBRARIES, reverse=True)  # a folder before the one that holds it
_CACHES = (".pyc", ".nbi", ".nbc")
_IMPORT = "import:"  # before the name of a module; its digest is that of where it was found
_ABSENT = "absent"  # in place of a digest
_LOOSE = "~"  # before a digest that may rightly change in mid-run


def current_digest(name: str) -> str | None:
    """Of a file's content, of the names in a folder, or of a module's place."""
    try:
        if name.startswith(_IMPORT):
            found = find_spec(name.removeprefix(_IMPORT))
            return digest(_portable(found.origin).encode()) if found and found.origin else None
        if Path(name).is_dir():
            return digest(repr(sorted(each.name for each in Path(name).glob("[!._]*"))).encode())
        if not Path(name).is_file():
            return None
        with Path(name).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:12]
    except (OSError, ValueError):
        return None


def _portable(path: str) -> str:
    """Relative inside the current folder, so that the folder can be moved."""
    whole = Path(path).absolute()
    return str(whole.relative_to(Path.cwd()) if whole.is_relative_to(Path.cwd()) else whole)


class Files:
    """The user's files as they are now. Each is read once."""

    def __init__(self) -> None:
        self.digests: dict[str, str | None] = {}

    def changed(self, recorded: Mapping[str, str]) -> list[str]:
        self.digests |= {name: current_digest(name) for name in recorded if name not in self.digests}
        # An agent may find a module by ways of its own.
        known = [name for name in recorded if self.digests[name] or not name.startswith(_IMPORT)]
        return [name for name in known if (self.digests[name] or _ABSENT) != recorded[name].removeprefix(_LOOSE)]

    def differing(self, recorded: Mapping[str, str]) -> list[str]:
        """Of a result that has just come in: the files that it must have seen as we do, and did not."""
        firm = {name: each for name, each in recorded.items() if not each.startswith(_LOOSE) and Path(name).exists()}
        return self.changed(firm)


class Watcher:
    """Notes each file as this process first reads it. For a child process only, since it cannot be undone."""

    def __init__(self) -> None:
        self.packages: set[str] = set()  # the user's own, even if they are installed like a library
        self._read: dict[str, str | None] = {}
        self._loose: set[str] = set()  # folders, and files that the agent writes
        self._missed: set[str] = set()
        self._made: set[str] = set()  # files and folders that it creates
        for look in ("stat", "lstat", "access"):  # as in `if path.exists()`, which raises no audit event
            setattr(os, look, self._watching(getattr(os, look)))
        sys.meta_path.append(self)
        sys.addaudithook(self._audit)
        cached_code = SourceFileLoader.get_code

        def get_code(loader: Any, name: str) -> Any:
            # A .pyc passes for fresh after an edit of the same length within the same second.
            if self._is_users(loader.path):
                return loader.source_to_code(loader.get_data(loader.path), loader.path)
            return cached_code(loader, name)

        SourceFileLoader.get_code = get_code  # type: ignore[method-assign, assignment]

    def files(self) -> dict[str, str]:
        places = {name: getattr(each, "__dict__", {}).get("__file__") for name, each in list(sys.modules.items())}
        own = {name: place for name, place in places.items() if isinstance(place, str) and os.path.isabs(place)}  # noqa: PTH117
        own = {name: place for name, place in own.items() if self._is_users(place)}
        for place in own.values():  # compiled modules are loaded without `open`
            self._note(place)
        loose = [*map(_portable, self._loose & self._read.keys()), *(_IMPORT + name for name in own if "." not in name)]
        found = {_portable(path): each for path, each in self._read.items() if each and path not in self._loose}
        missed = [name if name.startswith(_IMPORT) else _portable(name) for name in self._missed - self._made]
        return (
            found
            | dict.fromkeys(missed, _LOOSE + _ABSENT)
            | {name: _LOOSE + each for name in loose if (each := current_digest(name))}
        )

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        """The last of Python's finders, so it is asked only for a module that is missing."""
        if path is None and self._is_users(os.path.abspath(_caller(through_imports=True).get("__file__") or __file__)):  # noqa: PTH100
            self._missed.add(_IMPORT + name)

    def _watching(self, look: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(look)
        def watched(path: Any, *more: Any, **keywords: Any) -> Any:
            found = False
            try:
                found = look(path, *more, **keywords)
                return found
            finally:
                if found is False and isinstance(path, str | bytes | os.PathLike) and _agent_is_asking():
                    self._note_if_missing(os.path.abspath(os.fsdecode(path)))  # noqa: PTH100

        for abilities in (os.supports_fd, os.supports_dir_fd, os.supports_follow_symlinks, os.supports_effective_ids):
            if look in abilities:
                abilities.add(watched)
        return watched

    def _note_if_missing(self, path: str) -> None:
        if self._is_users(path) and "__pycache__" not in path and not os.path.lexists(path):
            self._missed.add(path)

    def _is_users(self, path: str) -> bool:
        package = _library_of(path)
        return not path.endswith(_CACHES) and (package is None or package in self.packages)

    def _audit(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "os.listdir", "os.scandir", "os.mkdir", "os.rename") or isinstance(arguments[0], int):
            return
        path = os.path.abspath(os.fsdecode(arguments[event == "os.rename"] or "."))  # noqa: PTH100
        if event in ("os.mkdir", "os.rename") or (event == "open" and arguments[2] & os.O_CREAT):
            self._made.add(path)
        if event != "open":
            if event in ("os.listdir", "os.scandir") and _agent_is_asking():  # as for its newest checkpoint
                self._loose.add(path)
                self._note(path)
            return
        if arguments[2] & (os.O_WRONLY | os.O_RDWR):
            self._loose.add(path)
        if not arguments[2] & os.O_WRONLY:
            self._note(path)

    def _note(self, path: str) -> None:
        if path not in self._read and self._is_users(path):
            self._read[path] = None  # first, since hashing opens it again
            self._read[path] = None if Path(path).is_dir() else current_digest(path)
            self._note_if_missing(path)


@lru_cache(maxsize=16_384)  # it is asked of every module after every episode
def _library_of(path: str) -> str | None:
    """The top-level name of an installed file, and None for any other."""
    folder = next((each for each in _NOT_THE_USERS if (path + os.sep).startswith(each + os.sep)), None)
    return path[len(folder) + 1 :].partition(os.sep)[0].partition(".")[0] if folder else None


def _agent_is_asking() -> bool:
    """Imports and battgym itself look into folders too, and what else lies there does not matter to them."""
    package = _caller(through_imports=False).get("__name__", "battgym").partition(".")[0]
    return "importlib" not in package and package != "battgym"


def _caller(through_imports: bool) -> dict[str, Any]:
    """The globals of the nearest frame that is neither the standard library's nor the watcher's hook that asks."""
    for frame, _ in traceback.walk_stack(sys._getframe(2 if through_imports else 3)):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in sys.stdlib_module_names or ("importlib" in package and not through_imports):
            return frame.f_globals
    return {}
