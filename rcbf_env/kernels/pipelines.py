"""numba's compiler, without the work that kernels have no use for. That is about half of the first start.

numba optimises each helper and makes machine code of it, and then does both again in every function that calls it.
A helper is only ever copied into kernels, so here it is merely tidied until it is in one.

Each override here saves over 5% of the compiling. If numba no longer bears one, ``stock`` takes over.
"""

import copy
import functools
from typing import Any, ClassVar

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.cpu import CPUTargetOptions

from rcbf_env.kernels import stock

# Without numba's runtime, an allocation is a compile error, and passing an array costs no reference count.
_OPTIONS = {"_nrt": False, "no_cfunc_wrapper": True}
# Passes for what kernels never hold: closures, `with`, array expressions, unrolled tuples, branches on types.
_NEEDLESS = {
    *("with_lifting", "inline_closure_likes", "make_function_op_code_to_jit_function", "inline_inlinables"),
    *("literal_unroll", "LiteralPropagation", "find_literally", "rewrite_semantic_constants", "dead_branch_prune"),
    *("inline_overloads", "nopython_rewrites", "dump_parfor_diagnostics"),
}
_signatures: dict[Any, Any] = {}


class _KernelCode(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.run(module, self._builder())

    def _builder(self) -> Any:
        """Loops are too short to gain by vector instructions."""
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization = tuning.loop_interleaving = False
        return llvm.create_pass_builder(self._codegen._tm, tuning)

    def _optimize_final_module(self) -> None:
        """One round. numba's first is there to drop reference counts, which kernels do not keep."""
        builder = self._builder()
        builder.getModulePassManager().run(self._final_module, builder)


class _HelperCode(_KernelCode):
    def __init__(self, codegen: Any, name: str) -> None:
        codegen = copy.copy(codegen)
        codegen.set_env = lambda name, environment: None  # There is no machine code to hold it.
        super().__init__(codegen, name)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


def _remembering(context: Any) -> Any:
    """A typing context that works out the signature of each call, such as float + float, once."""

    def resolve(function: Any, arguments: Any, keywords: Any) -> Any:
        if isinstance(function, str):  # Its arguments hold constants, such as slices, and not only types.
            return context.resolve_function_type(function, arguments, keywords)
        key = (function, *arguments, *dict(keywords).items())
        if _signatures.get(key) is None:
            _signatures[key] = context.resolve_function_type(function, arguments, keywords)
        return _signatures[key]

    twin = copy.copy(context)
    twin.resolve_function_type = resolve
    return twin


class KernelCompiler(Compiler):
    options: ClassVar[dict[str, bool]] = {
        name: value for name, value in _OPTIONS.items() if getattr(CPUTargetOptions, name)
    }
    revision = 5  # Raise it when this file changes the machine code, so that cached kernels are compiled anew.
    code: type[_KernelCode] = _KernelCode

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._stock = functools.partial(Compiler, *arguments, **keywords)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [(step, about) for step, about in pipeline.passes if step.name() not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        if stock.in_use:
            return self._stock().compile_extra(function)
        try:
            self.state.typingctx = _remembering(self.state.typingctx)
            self.state.library = self.code(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)
        except (AttributeError, TypeError) as error:
            compiled = self._stock().compile_extra(function)  # If the fault is the function's, this raises too.
            stock.fall_back(error)
            return compiled


class HelperCompiler(KernelCompiler):
    code = _HelperCode
