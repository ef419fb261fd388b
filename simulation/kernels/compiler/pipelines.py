"""The three ways in which a rewritten function goes through Numba.

Numba counts the references to each array and list, with atomic instructions that cost more than
most strategies' own work. Most methods only use the arrays that their instance already has. Those
cannot be freed meanwhile, so such a method is compiled to borrow them, with no counting.
"""

from typing import Any, NamedTuple

from numba.core import compiler, ir, lowering, typed_passes
from numba.core.compiler_machinery import FunctionPass, register_pass

from ca3nony.simulation.kernels.compiler.code import Effect, Operation, is_counted


class Typed(NamedTuple):
    """What typing finds out about a function."""

    result: Any
    effect: Effect
    """The strongest effect of its operations, and of Numba's own code in it."""


@register_pass(mutates_CFG=False, analysis_only=True)
class _Summarise(FunctionPass):  # type: ignore[misc]
    _name = "ca3nony_summarise"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        effects = [Effect.MAKES if is_counted(state.return_type) else Effect.BORROWS]
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                if isinstance(value := statement.value, ir.Expr) and value.op != "phi":
                    callee = state.typemap[value.func.name] if value.op == "call" else None
                    if isinstance(callee, Operation):
                        effects.append(callee.effect_of(state.calltypes[value].args))
                    elif is_counted(state.typemap[statement.target.name]):
                        effects.append(Effect.MAKES)
        state.cr = Typed(state.return_type, max(effects))  # The pipeline returns this.
        return False


class TypingOnly(compiler.CompilerBase):  # type: ignore[misc]
    """Numba's pipeline as far as the types. It is many times quicker than the whole."""

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_untyped_pipeline(self.state)
        passes.add_pass(typed_passes.NopythonTypeInference, "find the types")
        passes.add_pass(_Summarise, "sum them up")
        passes.finalize()
        return [passes]


Counting = compiler.Compiler


class _LowerWithoutCounting(lowering.Lower):  # type: ignore[misc]
    def pre_lower(self) -> None:
        super().pre_lower()
        self.builder.borrows = True  # Our operations look for this.

    def incref(self, kind: Any, value: Any) -> None:
        pass

    def decref(self, kind: Any, value: Any) -> None:
        pass


@register_pass(mutates_CFG=True, analysis_only=False)
class _BorrowingLowering(typed_passes.BaseNativeLowering):  # type: ignore[misc]
    _name = "ca3nony_borrowing_lowering"
    lowering_class = _LowerWithoutCounting


class Borrowing(compiler.CompilerBase):  # type: ignore[misc]
    """The whole pipeline, for a function whose effect is `BORROWS`."""

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.passes = [
            (_BorrowingLowering if kind is typed_passes.NativeLowering else kind, description)
            for kind, description in passes.passes
        ]
        return [passes]
