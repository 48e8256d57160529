"""Options under which Numba leaves an equation as plain LLVM code, until a kernel takes it in.

Numba optimises each function that it meets and turns it into machine code, and does both again inside every caller.
Nothing but a kernel ever calls our equations, so once is enough. Such an equation cannot print or use `objmode`, which
is why users' equations take the usual way.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _optimize_final_module(self) -> None:
        """The kernel's own pass does it."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        # Numba writes the address of Python's constants into a function's machine code, and there is none.
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else super().codegen


class _Compiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


# These are not public in Numba. A version that lacks one compiles as usual, which is only slower.
_NEEDED = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module", "_ensure_finalized")
DEFERRED: dict[str, Any] = (
    {"pipeline_class": _Compiler} if all(hasattr(JITCodeLibrary, each) for each in _NEEDED) else {}
)
