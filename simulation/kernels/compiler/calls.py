"""Rewrites the calls in a function: of its own helpers, of the actions, and of the library."""

import inspect
from collections.abc import Callable
from functools import partial
from types import FunctionType
from typing import Any

import numpy as np
from numba.core import ir

from ca3nony.simulation.kernels.compiler import constants, element_types, library, views
from ca3nony.simulation.kernels.compiler.code import Definition, Unsupported
from ca3nony.simulation.kernels.compiler.editor import Editor
from ca3nony.simulation.kernels.compiler.names import UNKNOWN, Method, Names

_DTYPES = {kind.__name__ for kind in library.DTYPES.values()} | {"int", "float"}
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
        if callee in element_types.INFERRING:
            self._require_element_type(callee, call)
        if callee in self._functions:
            return self._ours(callee.__name__, self._functions[callee], call)
        if isinstance(callee, type) and issubclass(callee, tuple) and hasattr(callee, "_fields"):
            members = call.vararg if call.vararg and not call.kws else None
            members = members or self._editor.tuple_of(self._bind(callee, call))
            return self._editor.apply(partial(library.named_tuple, callee), members)
        if callee in library.NATIVE:
            return self._native(callee, callee.__name__, self._editor.constant(callee), call)
        if callee in library.WRITTEN_OUT:
            return self._python(library.WRITTEN_OUT[callee], call)
        if isinstance(callee, FunctionType) and not constants.is_library(callee):
            return self._python(callee, call)
        is_random = "random" in repr(getattr(callee, "__self__", callee)).lower()
        raise Unsupported(f"calls {callee.__name__}{_USE_THE_DRAW if is_random else ''}")

    def _require_element_type(self, function: object, call: Any) -> None:
        # The first argument of these two is a shape or a condition, and gives no elements.
        values = [*call.args[function in (np.full, np.where) :], *(it for _, it in call.kws)]
        has_dtype = any(
            getattr(self._names.value_of(it), "__name__", "") in _DTYPES for it in values
        )
        is_plain = partial(element_types.is_plainly_float, self._editor, self._names)
        if not (has_dtype or any(map(is_plain, values))):
            self._editor.apply(element_types.require_a_fraction, *values)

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
        return self._native(
            None, name, editor.assign(ir.Expr.getattr(receiver, name, call.loc)), call
        )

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
            keywords = ", ".join(key for key, _ in call.kws) or "these"
            raise Unsupported(f"calls {name} with arguments that are not compiled: {keywords}")
        return self._editor.apply(definition, *arguments)

    def _native(self, function: object, name: str, callee: Any, call: Any) -> Any:
        """A call of Numba's own version. `function` is None for a method."""
        editor = self._editor
        has_output = isinstance(function, np.ufunc) and len(call.args) > function.nin
        has_others = any(key not in library.NATIVE_KEYWORDS for key, _ in call.kws)
        if has_output or has_others or call.vararg or call.varkwarg:
            raise Unsupported("has an argument that is not compiled")
        if "axis" in dict(call.kws) and name not in ("argmax", "argmin"):
            raise Unsupported(f"gives {name} an axis, which only argmax and argmin can have")
        check = partial(editor.apply, partial(library.native_argument, function))
        arguments = [check(argument) for argument in call.args]
        keywords = []
        for key, argument in call.kws:
            text = self._names.value_of(argument)  # Numba needs `side="right"` as real text.
            is_text = isinstance(text, str)
            keywords.append(
                (key, editor.assign(ir.Const(text, call.loc)) if is_text else check(argument))
            )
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
