"""numba's compiler, without the work that a kernel throws away.

Left alone, numba optimises every inner function with all that it calls, and makes machine code of
it. Only the kernel's own machine code ever runs, so here that is done once, for the kernel.
"""

import gc
from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, errors, registry, types


class KernelCompiler(compiler.Compiler):
    """Pauses the garbage collector, which would search the compiler's many objects in vain."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class InnerCompiler(compiler.Compiler):
    """Stops at LLVM's intermediate code, which the callers link."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        context = self.state.targetctx
        self.state.flags.no_compile = True
        self.state.library = _LinkedOnly(context.codegen(), function.__qualname__)
        result = super().compile_extra(function)
        # numba files compiled code under its entry point, for which any new built-in method serves.
        entry_point = list[None]().clear
        context.insert_user_function(entry_point, result.fndesc, [result.library])
        return result._replace(entry_point=entry_point)


class Inlined(registry.CPUDispatcher):
    """Compiles a function once for all constant arguments, which LLVM folds after inlining it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        try:
            return super().get_call_template(tuple(map(types.unliteral, args)), kws)
        except errors.TypingError:  # a constant sets a type in it, as a vector's length does
            return super().get_call_template(args, kws)


class _LinkedOnly(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Only enough to make it small, since it is copied into each caller."""
        module.data_layout = self._final_module.data_layout
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._codegen._pass_builder())  # noqa: SLF001 (numba has no other way)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True
