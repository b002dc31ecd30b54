"""Numba's compiled functions, without the work that kernels do not need. This only saves compile time.

Numba would optimise each helper with all that it calls, wrap it for Python and C, and make its machine code. Kernels
use none of that, since each takes the helper's code into its own and optimises the whole. So a helper is translated to
LLVM's language, and no further.
"""

import gc
from functools import cached_property
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher


class Kernel(CPUDispatcher):
    """A function for Python to call."""

    def compile(self, signature: Any) -> Any:
        """Compile or load the function with the garbage collector paused, which would take a third of the time."""
        with global_compiler_lock:
            collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile(signature)
            finally:
                if collecting:
                    gc.enable()


class _Unoptimised(JITCodeLibrary):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Translator(Compiler):
    """Numba's compiler, without wrappers and machine code."""

    def compile_extra(self, function: Any) -> Any:
        context, flags = self.state.targetctx, self.state.flags
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        self.state.library = _Unoptimised(context.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        key = object()  # callers look a function up by its entry point, which this one lacks
        context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


class Helper(CPUDispatcher):
    """A function for kernels to call. A call from Python compiles it separately."""

    def __init__(self, function: Any, variables: dict[str, Any], options: dict[str, Any]) -> None:
        super().__init__(function, variables, options, _Translator)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Translate the function once for each type of argument, where numba would do so for each constant."""
        plain = numba.types.unliteral
        return super().get_call_template([*map(plain, arguments)], {key: plain(t) for key, t in keywords.items()})

    def add_overload(self, result: Any) -> None:
        """Keep a translation for kernels, without offering it to Python."""
        self.overloads[tuple(result.signature.args)] = result

    @cached_property
    def _callable(self) -> Any:
        return Kernel(self.py_func, {}, self.targetoptions)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Run the function from Python."""
        return self._callable(*arguments, **keywords)
