"""Compiles the functions of one strategy class, after finding the types of its attributes."""

import re
from types import FunctionType
from typing import Any

from numba import types
from numba.core import compiler, errors
from numba.core.registry import cpu_target

from ca3nony.simulation.kernels.compiler import bytecode, operators, pipelines, plain, views
from ca3nony.simulation.kernels.compiler.code import (
    Code,
    Effect,
    Line,
    NotCompilable,
    Unsupported,
    Value,
)
from ca3nony.simulation.kernels.compiler.instance import Instance
from ca3nony.simulation.kernels.compiler.names import Method, method_of
from ca3nony.simulation.kernels.compiler.rewriting import Rewriter
from ca3nony.simulation.kernels.compiler.state import NEVER_SET, SELF, State

# The methods that a kernel calls, with the types of what it passes.
METHODS = {
    "begin": (SELF, views.TURN),
    "learn": (SELF, views.TURN, views.FEEDBACK),
    "act": (SELF, views.TURN),
    "next_access": (SELF, views.TURN),
    "ignores_busy": (SELF,),
}
_MAX_WIDENINGS = 20
_HOOKS = "__getattr__", "__getattribute__", "__setattr__"

Call = tuple[FunctionType, tuple[Any, ...]]
"""A function, and the types of its arguments."""


class Compilation:
    def __init__(self, instance: Instance, key: str) -> None:
        """Type all the methods. `key` sets this class's machine code apart from any other's."""
        self.state = State(instance)
        self._instance = instance
        self._key = key
        self._failures: list[str] = []
        self._typed: dict[Call, pipelines.Typed | NotCompilable] = {}
        self._typing: list[FunctionType] = []
        self._compiled: dict[Call, Any] = {}
        self._methods = {name: self._method(name) for name in METHODS}
        if self._find_types():
            self.state.guess_unknown_types()
            if failure := self._find_types():
                raise failure

    def _method(self, name: str) -> FunctionType:
        kind, method = self._instance.kind, method_of(self._instance, name)
        for hook in _HOOKS:
            if isinstance(function := getattr(kind, hook, None), FunctionType):
                raise NotCompilable(_first_line(function).says(f"defines {hook}"))
        if not isinstance(method, Method) or method.is_property:
            raise NotCompilable(f"its {name} is not a plain method")
        code = method.function.__code__
        if code.co_argcount != len(METHODS[name]) or code.co_kwonlyargcount:
            raise NotCompilable(
                _first_line(method.function).says("has other parameters than in Strategy")
            )
        return method.function

    def _find_types(self) -> NotCompilable | None:
        """Type the methods until no attribute widens. Returns the first failure that remains."""
        for _ in range(_MAX_WIDENINGS):
            before, failures = dict(self.state.types), []
            self._typed.clear()
            for name, function in self._methods.items():
                try:
                    self._check_result(name, self._type((function, METHODS[name])).result)
                except NotCompilable as failure:
                    failures.append(failure)
            if self.state.types == before:
                # An attribute may be unknown only because the line that sets it has failed.
                return min(failures, key=lambda it: NEVER_SET in str(it), default=None)
        return NotCompilable("the types of its attributes keep changing")

    def _check_result(self, name: str, kind: Any) -> None:
        wanted = {"act": (views.ACTION, "an action"), "next_access": (types.int64, "a context")}
        if name in wanted and getattr(kind, "type", kind) != wanted[name][0]:
            line = _first_line(self._methods[name])
            raise NotCompilable(line.says(f"does not return {wanted[name][1]}"))

    def call_method(self, name: str, code: Code, *arguments: Value) -> Value | None:
        """Call one of the `METHODS`, for a kernel."""
        code.line = _first_line(self._methods[name])
        result = self.run(self._methods[name], code, *arguments)
        if name == "ignores_busy":
            return operators.truth(code, result)
        return code.present(result) if name in ("act", "next_access") else None

    def run(self, function: FunctionType, code: Code, *arguments: Value) -> Value:
        """Call a function that is written in Python."""
        call = function, tuple(argument.type for argument in arguments)
        try:
            kind, effect = self._type(call)
        except NotCompilable:
            if function.__module__ != plain.__name__:
                raise
            name = function.__name__.rstrip("_")
            raise Unsupported(f"passes to {name} what it is not compiled for") from None
        if effect is Effect.REPLACES:
            code.effect = effect
        if code.dry:
            return code.own(code.undefined(kind))
        if call not in self._compiled:
            pipeline = pipelines.Borrowing if effect is Effect.BORROWS else pipelines.Counting
            self._compiled[call] = self._through_numba(call, pipeline, kind)
        compiled = self._compiled[call]
        code.context.add_linking_libs([compiled.library])
        values = [argument.llvm for argument in arguments]
        result = code.context.call_internal(
            code.builder, compiled.fndesc, compiled.signature, values
        )
        return code.own(Value(kind, result))

    def _type(self, call: Call) -> pipelines.Typed:
        function, _ = call
        if function in self._typing:
            raise Unsupported(f"calls {function.__name__} from within itself")
        if call not in self._typed:
            self._typing.append(function)
            try:
                result, effect = self._through_numba(call, pipelines.TypingOnly)
                self._typed[call] = pipelines.Typed(types.unliteral(result), effect)
            except NotCompilable as failure:
                self._typed[call] = failure
            finally:
                self._typing.pop()
        if isinstance(typed := self._typed[call], NotCompilable):
            raise typed
        return typed

    def _through_numba(self, call: Call, pipeline: type, result_type: Any = None) -> Any:
        function, kinds = call
        form = Rewriter(function, self._instance, self.state, self.run, self._failures).rewritten()
        # Machine code from a cache is linked by name, so each class's names must be its own.
        form.func_id.func_qualname = f"{function.__name__}_{self._key}_{len(self._compiled)}"
        flags = compiler.Flags()
        flags.nrt = flags.forceinline = flags.no_rewrites = flags.no_compile = True
        flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model = "numpy"  # Our own operations make the checks.
        contexts = cpu_target.typing_context, cpu_target.target_context
        try:
            return pipeline(*contexts, None, kinds, result_type, flags, {}).compile_ir(form)
        except NotCompilable:
            raise
        except Exception as error:
            raise NotCompilable(self._explain(error, function)) from None

    def _explain(self, error: Exception, function: FunctionType) -> str:
        if ours := re.search(r"failure #(\d+)#", str(error)):
            return self._failures[int(ours[1])]
        if "unify" in str(error):
            what = "gives one variable, or one result, values of different kinds"
        elif isinstance(error, errors.TypingError):
            what = "does something that Numba has no code for, with values of these types"
        else:
            what = f"stopped Numba, with {type(error).__name__}"
        return bytecode.line_of(error, function.__code__).says(what)


def _first_line(function: FunctionType) -> Line:
    return Line(function.__code__.co_filename, function.__code__.co_firstlineno)
