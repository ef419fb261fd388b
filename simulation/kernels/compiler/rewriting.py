"""Replaces each operation in a function by one of ours. `code.py` says why."""

import operator
from functools import partial
from types import FunctionType, ModuleType
from typing import Any

from numba import types
from numba.core import ir, ir_utils
from numba.core.postproc import PostProcessor

from ca3nony.simulation.kernels.compiler import (
    bytecode,
    constants,
    element_types,
    guards,
    library,
    operators,
    subscripts,
    views,
)
from ca3nony.simulation.kernels.compiler.calls import CallRewriter
from ca3nony.simulation.kernels.compiler.code import Code, Doubt, NotCompilable, Unsupported, Value
from ca3nony.simulation.kernels.compiler.editor import Editor
from ca3nony.simulation.kernels.compiler.instance import EMPTY_LIST, Instance
from ca3nony.simulation.kernels.compiler.names import SUPER, UNKNOWN, Method, Names, method_of
from ca3nony.simulation.kernels.compiler.state import SELF, State

# Numba's own code for these is the same as Python's.
_KEPT = {"build_tuple", "build_list", "cast", "iternext", "pair_first", "pair_second", "undef"}
_KEPT |= {"static_getitem", "null"}  # The first of these comes only from unpacking.
_NOT_A_VALUE = types.Opaque("a function, a class or a module")


class Rewriter:
    """Rewrites one function of a strategy, or one that the strategy calls."""

    def __init__(
        self,
        function: FunctionType,
        instance: Instance,
        state: State,
        run: library.Run,
        failures: list[str],
    ) -> None:
        self._editor = editor = Editor(bytecode.read(function), failures)
        self._instance = instance
        self._state = state
        self._run = run
        self._names = Names(editor, instance, function)
        self._calls = CallRewriter(editor, self._names, run)
        self._self = editor.variable("instance")  # A copy of the first parameter, if there is one.

    def rewritten(self) -> Any:
        """The function in Numba's intermediate form. Raises NotCompilable."""
        editor, form = self._editor, self._editor.form
        for block in form.blocks.values():
            editor.statements, editor.location = [], block.terminator.loc
            if isinstance(block.terminator, ir.Raise | ir.StaticRaise):
                # The roles will raise the error, so the code that makes it need not be compiled.
                message = (editor.line.says("raised an error"),)
                block.body = [it for it in block.body if _is_parameter(it)]
                block.body.append(ir.StaticRaise(Doubt, message, editor.location))
                continue
            for statement in block.body:
                editor.location = statement.loc
                try:
                    self._statement(statement)
                except Unsupported as error:
                    raise NotCompilable(editor.line.says(str(error))) from None
            block.body = editor.statements
        guards.add(editor)
        form._definitions = ir_utils.build_definitions(form.blocks)
        PostProcessor(form).run()
        return form

    def _statement(self, statement: Any) -> None:
        editor = self._editor
        if isinstance(statement, ir.Assign):
            editor.assign(self._expression(statement.value), statement.target)
            if _is_parameter(statement) and statement.value.index == 0:
                editor.assign(statement.target, self._self)
        elif isinstance(statement, ir.SetAttr):
            self._set_attribute(statement.target, statement.attr, statement.value)
        elif isinstance(statement, ir.SetItem):
            self._note_element(statement.target, statement.value)
            editor.apply(subscripts.set_item, statement.target, statement.index, statement.value)
        elif isinstance(statement, ir.DelItem):
            editor.apply(subscripts.delete_item, statement.target, statement.index)
        elif isinstance(statement, ir.Branch | ir.Jump | ir.Return):
            editor.statements.append(statement)
        elif not isinstance(statement, ir.Del):
            raise Unsupported("has a statement that is not compiled")

    def _expression(self, value: Any) -> Any:
        editor = self._editor
        if (known := self._names.value_from(value)) is not UNKNOWN:
            return self._known(known)
        if not isinstance(value, ir.Expr) or value.op in _KEPT:
            return value
        match value.op:
            case "call":
                method = editor.origin(value.func)
                is_method = getattr(method, "op", None) == "getattr"
                if is_method and method.attr == "append" and len(value.args) == 1:
                    self._note_element(method.value, value.args[0])
                return self._calls.rewrite(value, self._self)
            case "getattr" if not self._is_called(value):
                return editor.apply(partial(self._attribute, value.attr), value.value)
            case "getattr" | "make_function":  # The call deals with it.
                return editor.apply(_not_a_value)
            case "getitem" if table := self._constant_dict(value.value):
                keys = constants.constant([*table])
                values = editor.constant(constants.constant([*table.values()]))
                return editor.apply(partial(subscripts.entry, keys), values, value.index)
            case "getitem":
                index = self._names.value_of(value.index)
                item = partial(subscripts.item, index if type(index) is int else None)
                return editor.apply(item, value.value, value.index)
            case "binop":
                return self._binary(value)
            case "inplace_binop":
                in_place = partial(operators.in_place, value.immutable_fn)
                return editor.apply(in_place, value.lhs, value.rhs)
            case "unary":
                return editor.apply(partial(operators.unary, value.fn), value.value)
            case "build_set":  # `bytecode` lets only a constant one through, as in `in {1, 2}`.
                return editor.tuple_of(value.items)
            case "getiter" | "exhaust_iter":
                value.value = editor.apply(_iterable, value.value)
                return value
        raise Unsupported("has an expression that is not compiled")

    def _constant_dict(self, variable: Any) -> dict[Any, Any] | None:
        known = self._names.value_of(variable)
        return known if type(known) is dict else None

    def _known(self, value: Any) -> Any:
        editor = self._editor
        if isinstance(value, Method) and value.is_property:
            return editor.apply(partial(self._run, value.function), self._self)
        is_dtype = isinstance(value, type) and value in library.DTYPES
        is_code = callable(value) or isinstance(value, Method | ModuleType | dict) or value is SUPER
        if is_code and not is_dtype:
            if isinstance(value, type) and value.__module__ == "numpy":
                raise Unsupported(
                    f"uses {value.__name__}; only bool, int64 and float64 are compiled"
                )
            return editor.apply(_not_a_value)
        return editor.constant(constants.constant(value))

    def _binary(self, expression: Any) -> Any:
        editor, function, operands = self._editor, expression.fn, (expression.lhs, expression.rhs)
        if function is operator.contains:
            return editor.apply(partial(library.contains, self._run), *operands)
        if function in (operator.is_, operator.is_not):
            if self._names.value_of(expression.rhs) is not None:
                raise Unsupported("uses `is` with something other than None")
            return expression
        if function is operator.pow and self._is_negated(expression.rhs):
            return editor.apply(operators.float_power, *operands)  # As `2 ** -n` is a float.
        is_plain = partial(element_types.is_plainly_float, editor, self._names)
        if function in element_types.KEEP_FLOATS and not any(map(is_plain, operands)):
            editor.apply(element_types.check_operands, *operands)
        return editor.apply(partial(operators.binary, function), *operands)

    def _is_negated(self, variable: Any) -> bool:
        known = self._names.value_of(variable)
        origin = self._editor.origin(variable)
        negation = getattr(origin, "op", None) == "unary" and origin.fn is operator.neg
        return negation or (type(known) is int and known < 0)

    def _is_called(self, attribute: Any) -> bool:
        """Whether the attribute is fetched in order to be called."""
        editor = self._editor
        return any(editor.origin(callee) is attribute for callee in editor.callees)

    def _attribute(self, name: str, code: Code, owner: Value) -> Value:
        owner = code.present(owner)
        if owner.type == SELF:
            return self._state.read(name, code, owner)
        return views.attribute(name, code, owner)

    def _set_attribute(self, owner: Any, name: str, value: Any) -> None:
        editor = self._editor
        if method_of(self._instance, name) is not UNKNOWN:
            raise Unsupported(f"sets {name}, which is a method or a property")
        making = [
            it for it in editor.statements if isinstance(it, ir.Assign) and it.target == value
        ]
        made: Any = making[0].value if making and value.is_temp else None
        if getattr(made, "op", None) == "build_list" and not made.items:
            # Numba has no type for an empty list. The attribute's other uses will give it one.
            making[0].value = ir.Const(None, editor.location)
            value = editor.apply(lambda code: code.undefined(EMPTY_LIST))
        editor.apply(partial(self._state.write, name), owner, value)

    def _note_element(self, container: Any, element: Any) -> None:
        origin = self._editor.origin(container)
        if getattr(origin, "op", None) == "getattr":
            note = partial(self._state.note_element, origin.attr)
            self._editor.apply(note, origin.value, element)


def _is_parameter(statement: Any) -> bool:
    return isinstance(statement, ir.Assign) and isinstance(statement.value, ir.Arg)


def _not_a_value(code: Code) -> Value:
    return code.undefined(_NOT_A_VALUE)


def _iterable(code: Code, value: Value) -> Value:
    if value.type == views.WITHDRAWN:
        raise Unsupported("goes through a set, whose order is not compiled; use `in`")
    return code.present(value)
