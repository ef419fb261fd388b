"""Rewrites the calls in a function: of its own helpers, of the actions, and of the library."""

import inspect
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np
from numba.core import ir

from ca3nony.simulation.kernels.compiler import constants, library, views
from ca3nony.simulation.kernels.compiler.code import Definition, Unsupported
from ca3nony.simulation.kernels.compiler.editor import Editor
from ca3nony.simulation.kernels.compiler.names import UNKNOWN, Method, Names

_USE_THE_DRAW = "; take all randomness from turn.draw"


class CallRewriter:
    def __init__(self, editor: Editor, names: Names, run: library.Run) -> None:
        self._editor = editor
        self._names = names
        self._run = run
        self._functions = library.functions(run)
        self._methods = library.methods(run)

    def rewrite(self, call: Any, self_variable: Any) -> Any:
        """A variable with the result of a call."""
        callee = self._names.value_of(call.func)
        if callee is UNKNOWN:
            origin = self._editor.origin(call.func)
            if getattr(origin, "op", None) != "getattr":
                raise Unsupported("calls something that is chosen only as it runs")
            return self._method_of_a_value(origin.attr, origin.value, call)
        if isinstance(callee, Method):
            return self._python(callee.function, call, self_variable)
        if not callable(callee) or not hasattr(callee, "__name__"):
            raise Unsupported("calls something that is not a plain function")
        if callee in views.ACTION_KINDS:
            return self._editor.apply(partial(library.action, callee), *self._bind(callee, call))
        if callee is isinstance and len(call.args) == 2:
            kind = self._names.value_of(call.args[1])
            if isinstance(kind, type) and kind in views.ACTION_KINDS:
                return self._editor.apply(partial(library.is_action, kind), call.args[0])
        if callee in self._functions:
            return self._ours(callee.__name__, self._functions[callee], call)
        if isinstance(callee, type) and issubclass(callee, tuple) and hasattr(callee, "_fields"):
            members = call.vararg if call.vararg and not call.kws else None
            members = members or self._editor.tuple_of(self._bind(callee, call))
            return self._editor.apply(partial(library.named_tuple, callee), members)
        if callee in library.NATIVE:
            return self._native(callee, self._editor.constant(callee), call)
        if callee in library.WRITTEN_OUT:
            return self._python(library.WRITTEN_OUT[callee], call)
        if isinstance(callee, FunctionType) and not constants.is_library(callee):
            return self._python(callee, call)
        is_random = "random" in repr(getattr(callee, "__self__", callee)).lower()
        raise Unsupported(f"calls {callee.__name__}{_USE_THE_DRAW if is_random else ''}")

    def _method_of_a_value(self, name: str, receiver: Any, call: Any) -> Any:
        editor = self._editor
        if name in self._methods:
            return self._ours(name, self._methods[name], call, receiver)
        if name == "append":  # Numba finds a new list's type from this call, so it stays as it is.
            method = editor.assign(ir.Expr.getattr(receiver, name, call.loc))
            return editor.assign(ir.Expr.call(method, call.args, call.kws, call.loc))
        if name not in library.NATIVE_METHODS:
            raise Unsupported(f"calls {name}, which is not among the methods that are compiled")
        receiver = editor.apply(partial(library.native_receiver, name), receiver)
        return self._native(None, editor.assign(ir.Expr.getattr(receiver, name, call.loc)), call)

    def _python(self, function: Callable[..., Any], call: Any, *bound: Any) -> Any:
        return self._editor.apply(partial(self._run, function), *self._bind(function, call, *bound))

    def _ours(self, name: str, definition: Definition, call: Any, *receiver: Any) -> Any:
        arguments = *receiver, *call.args
        try:
            inspect.signature(definition).bind(None, *arguments)
            fits = not (call.kws or call.vararg or call.varkwarg)
        except TypeError:
            fits = False
        if not fits:
            raise Unsupported(f"calls {name} with arguments that are not compiled")
        return self._editor.apply(definition, *arguments)

    def _native(self, function: object, callee: Any, call: Any) -> Any:
        """A call of Numba's own version. `function` is None for a method."""
        editor = self._editor
        has_output = isinstance(function, np.ufunc) and len(call.args) > function.nin
        has_others = any(key not in library.NATIVE_KEYWORDS for key, _ in call.kws)
        if has_output or has_others or call.vararg or call.varkwarg:
            raise Unsupported("has an argument that is not compiled")
        check = partial(editor.apply, partial(library.native_argument, function))
        arguments = [check(argument) for argument in call.args]
        keywords = [(key, check(argument)) for key, argument in call.kws]
        result = editor.assign(ir.Expr.call(callee, arguments, keywords, call.loc))
        return editor.apply(library.native_result, result)

    def _bind(self, function: Callable[..., Any], call: Any, *bound: Any) -> list[Any]:
        """A variable for each of the function's parameters, in order."""
        signature = inspect.signature(function, follow_wrapped=False)
        starred = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
        has_stars = any(it.kind in starred for it in signature.parameters.values())
        if has_stars or call.vararg or call.varkwarg:
            raise Unsupported(f"calls {function.__name__} with * or ** arguments")
        try:
            given = signature.bind(*bound, *call.args, **dict(call.kws)).arguments
        except TypeError as error:
            raise Unsupported(f"calls {function.__name__} wrongly: {error}") from None
        return [
            given.get(name) or self._editor.constant(constants.constant(parameter.default))
            for name, parameter in signature.parameters.items()
        ]
