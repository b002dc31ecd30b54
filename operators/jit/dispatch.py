"""Numba's compiled functions, without the work that kernels do not need. This only saves compile time.

Numba would optimise each helper with all that it calls, wrap it for Python and C, and make its machine code. Kernels
use none of that, since each takes the helper's code into its own and optimises the whole. So a helper is translated to
LLVM's language, and no further.
"""

import gc
from functools import cached_property
from typing import Any, ClassVar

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


class _Typing:
    """Numba's typing rules, with a memory for arithmetic, for which numba searches them all at every sign."""

    _known: ClassVar[dict[tuple[Any, ...], Any]] = {}

    def __init__(self, rules: Any) -> None:
        self._rules = rules

    def __getattr__(self, name: str) -> Any:
        return getattr(self._rules, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        """Return the signature of a call."""
        is_operator = getattr(getattr(function, "typing_key", function), "__module__", None) == "_operator"
        if not (is_operator and all(isinstance(each, numba.types.Number) for each in arguments)):
            return self._rules.resolve_function_type(function, arguments, keywords)
        key = function, *arguments
        if key not in self._known:
            self._known[key] = self._rules.resolve_function_type(function, arguments, keywords)
        return self._known[key]


class _Translator(Compiler):
    """Numba's compiler, without wrappers and machine code."""

    def compile_extra(self, function: Any) -> Any:
        context, flags = self.state.targetctx, self.state.flags
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        self.state.library = _Unoptimised(context.codegen(), function.__qualname__)
        self.state.typingctx = _Typing(self.state.typingctx)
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
