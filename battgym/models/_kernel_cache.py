"""Kernels on disk. This builds on private parts of Numba, so `jit` does without it wherever it fails."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

from battgym.fingerprint import digest
from battgym.progress import Activity


class KernelCache(FunctionCache):
    """A cache that can only cost time. Numba's own raises on a damaged file or a full disk."""

    def __init__(self, function: Callable[..., Any], wait: Activity) -> None:
        super().__init__(function)
        self.wait, self.compiling = wait, wait.doing

    def _choose_file(self, signature: Any, codegen: Any) -> None:
        # Processes that add different entries to one index at once would give them the same number.
        name = f"{self._impl.filename_base}-{digest(repr((signature, codegen.magic_tuple())).encode())}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, self._impl.locator.get_source_stamp())

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba's own holds a pickle of the closure, which differs between processes. The kernel's name covers that.
        return sig, codegen.magic_tuple()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self.wait.doing = "loading compiled code"
        try:
            self._choose_file(sig, target_context.codegen())
            return super().load_overload(sig, target_context)
        except Exception:
            with suppress(Exception):
                self.flush()
            return None
        finally:
            self.wait.doing = self.compiling

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            self._choose_file(sig, data.codegen)
            super().save_overload(sig, data)
