"""Python's operators on numbers, text, tuples, lists and arrays, for compiled code."""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils

from ca3nony.simulation.kernels.compiler import views
from ca3nony.simulation.kernels.compiler.code import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    NUMBERS,
    TEXT,
    Code,
    Text,
    Unsupported,
    Value,
    describe,
)

Operator = Callable[..., Any]

_OVERFLOWED = "made a whole number of over 63 bits"
_CHECKED = {
    operator.add: "sadd_with_overflow",
    operator.sub: "ssub_with_overflow",
    operator.mul: "smul_with_overflow",
}
_BITWISE = operator.and_, operator.or_, operator.xor, operator.lshift, operator.rshift
_DIVISIONS = operator.truediv, operator.floordiv, operator.mod
_ORDERINGS = operator.lt, operator.le, operator.gt, operator.ge
_EXACT_IN_A_FLOAT = 2**53


def truth(code: Code, value: Value) -> Value:
    """What `bool` gives."""
    builder = code.builder
    is_there, inner = code.parts(value)
    result = cgutils.alloca_once_value(builder, cgutils.false_bit)
    if value.type != types.none:
        with builder.if_then(is_there):
            builder.store(_truth_of_present(code, inner), result)
    return Value(BOOLEAN, builder.load(result))


def _truth_of_present(code: Code, value: Value) -> Any:
    if value.type in NUMBERS:
        return code.cast(value, BOOLEAN).llvm
    if value.type == TEXT:
        return code.builder.icmp_signed("!=", value.llvm, code.constant(Text("")).llvm)
    if isinstance(value.type, types.Array) and not views.is_utilities(value.type):
        raise Unsupported("takes an array for true or false")
    return code.cast(length(code, value), BOOLEAN).llvm


def length(code: Code, value: Value) -> Value:
    value = code.present(value)
    if value.type == views.WITHDRAWN:
        return views.field(code, value, "count")
    if isinstance(value.type, types.Record):
        raise Unsupported("takes the length of an object")
    return code.call(len, value)


def unary(function: Operator, code: Code, value: Value) -> Value:
    if function is operator.not_:
        return Value(BOOLEAN, code.builder.not_(truth(code, value).llvm))
    value = code.present(value)
    if value.type == BOOLEAN or views.is_utilities(value.type):
        # Python's booleans and NumPy's differ in these, and compiled code cannot tell them apart.
        raise Unsupported(f"applies {function.__name__} to {describe(value.type)}")
    if function is operator.neg and value.type == INTEGER:
        return _on_integers(operator.sub, code, code.constant(0), value)
    return code.call(function, value)


def binary(function: Operator, code: Code, left: Value, right: Value) -> Value:
    if function in (operator.eq, operator.ne):
        return _equality(function, code, left, right)
    left, right = code.present(left), code.present(right)
    kinds = left.type, right.type
    if all(kind in NUMBERS for kind in kinds):
        return _on_numbers(function, code, left, right)
    arrays = [kind for kind in kinds if isinstance(kind, types.Array)]
    if arrays and function is not operator.matmul and not all(map(views.is_utilities, arrays)):
        return _on_arrays(function, code, left, right)
    repeats = (
        function is operator.mul and isinstance(left.type, types.List) and right.type == INTEGER
    )
    joins = function is operator.add and isinstance(left.type, types.List) and kinds[0] == kinds[1]
    orders = function in _ORDERINGS and all(isinstance(k, types.BaseTuple) for k in kinds)
    if repeats or joins or orders:
        return code.call(function, left, right)
    raise Unsupported(f"applies {function.__name__} to {' and '.join(map(describe, kinds))}")


def in_place(function: Operator, code: Code, left: Value, right: Value) -> Value:
    """`left += right` and the like. `function` is the operator without the assignment."""
    left = code.present(left)
    if isinstance(left.type, types.List):
        raise Unsupported("changes a list by an operator; use append")
    result = binary(function, code, left, right)
    if not isinstance(left.type, types.Array):
        return result
    if NUMBERS.index(result.type.dtype) > NUMBERS.index(left.type.dtype) or not left.type.mutable:
        raise Unsupported(f"stores {describe(result.type)} in {describe(left.type)}")
    code.call(operator.setitem, left, code.call(slice, *[code.constant(None)] * 2), result)
    return left


def float_power(code: Code, base: Value, exponent: Value) -> Value:
    """The C library's power, as Python uses it. LLVM must not turn it into something that rounds
    otherwise, as it would for a constant 2."""
    base, exponent = code.present(base), code.present(exponent)
    if base.type not in NUMBERS or exponent.type not in NUMBERS:
        return binary(operator.pow, code, base, exponent)
    hide = llvm.InlineAsm(llvm.FunctionType(cgutils.intp_t, [cgutils.intp_t]), "", "=r,0")
    builder, operands = code.builder, []
    for value in (code.cast(base, FLOAT), code.cast(exponent, FLOAT)):
        hidden = builder.call(hide, [builder.bitcast(value.llvm, cgutils.intp_t)])
        operands.append(Value(FLOAT, builder.bitcast(hidden, value.llvm.type)))
    return finite(code, code.call(math.pow, *operands))


def finite(code: Code, value: Value) -> Value:
    """The result of a function for which Python raises an error in place of infinity or NaN."""
    code.require(code.call(math.isfinite, value).llvm, "gave a result that is not a finite number")
    return value


def whole(code: Code, value: Value) -> Value:
    """What `int` gives."""
    value = code.present(value)
    if value.type not in NUMBERS:
        raise Unsupported(f"makes a whole number of {describe(value.type)}")
    if value.type == FLOAT:
        fits = code.call(operator.lt, code.call(abs, value), code.constant(2.0**63))
        code.require(fits.llvm, _OVERFLOWED)
    return code.cast(value, INTEGER)


def integer(code: Code, value: Value) -> Value:
    """A value where Python takes only a whole number."""
    value = code.present(value)
    if value.type != INTEGER:
        raise Unsupported(f"has {describe(value.type)} where a whole number is needed")
    return value


def _on_numbers(function: Operator, code: Code, left: Value, right: Value) -> Value:
    kinds = {left.type, right.type}
    if kinds == {BOOLEAN} and function in (operator.and_, operator.or_, operator.xor):
        return code.call(function, left, right)
    if kinds == {BOOLEAN} and function in (operator.add, operator.sub):
        raise Unsupported("adds or subtracts two booleans, on which Python and NumPy differ")
    if FLOAT in kinds and function in _BITWISE:
        raise Unsupported(f"applies {function.__name__} to a float")
    if function in _DIVISIONS:
        code.require(code.cast(right, BOOLEAN).llvm, "divided by zero")
    if FLOAT not in kinds:
        return _on_integers(function, code, code.cast(left, INTEGER), code.cast(right, INTEGER))
    if function is operator.pow:
        return float_power(code, left, right)
    return code.call(function, code.cast(left, FLOAT), code.cast(right, FLOAT))


def _on_integers(function: Operator, code: Code, left: Value, right: Value) -> Value:
    builder, number = code.builder, cgutils.intp_t
    if function in _CHECKED:
        outcome = getattr(builder, _CHECKED[function])(left.llvm, right.llvm)
        code.require(builder.not_(builder.extract_value(outcome, 1)), _OVERFLOWED)
        return Value(INTEGER, builder.extract_value(outcome, 0))
    if function is operator.pow:
        code.require(builder.icmp_signed(">=", right.llvm, number(0)), "had a negative exponent")
        whole(code, float_power(code, left, right))  # This finds out whether it fits.
    elif function is operator.truediv:
        for value in (left, right):
            raised = builder.add(value.llvm, number(_EXACT_IN_A_FLOAT))
            exact = builder.icmp_unsigned("<=", raised, number(2 * _EXACT_IN_A_FLOAT))
            code.require(exact, "divided a whole number of over 53 bits")
    elif function in (operator.lshift, operator.rshift):
        code.require(builder.icmp_unsigned("<", right.llvm, number(64)), "shifted by over 63 bits")
    result = code.call(function, left, right)
    if function is operator.lshift:
        restored = builder.ashr(result.llvm, right.llvm)
        code.require(builder.icmp_signed("==", restored, left.llvm), _OVERFLOWED)
    return result


def _on_arrays(function: Operator, code: Code, left: Value, right: Value) -> Value:
    """NumPy's arrays raise no error for a value, and their whole numbers wrap around, as here."""
    elements = [getattr(value.type, "dtype", value.type) for value in (left, right)]
    if function is operator.pow and FLOAT not in elements:
        raise Unsupported("raises whole numbers in an array to a power")
    if function in (operator.lshift, operator.rshift) or not all(
        value.type in NUMBERS or isinstance(value.type, types.Array) for value in (left, right)
    ):
        raise Unsupported(f"applies {function.__name__} to an array in a way that is not compiled")
    return supported(code.call(function, left, right))


def supported(value: Value) -> Value:
    """Refuse a number or an array of a type whose arithmetic Numba does otherwise than NumPy."""
    kind = value.type
    is_array = isinstance(kind, types.Array)
    element = kind.dtype if is_array else kind
    if is_array and not kind.ndim:
        raise Unsupported("makes an array with no dimensions")
    if (is_array or isinstance(kind, types.Number)) and element not in NUMBERS:
        raise Unsupported(f"uses {element}; only bool, int64 and float64 are compiled")
    return value


def _equality(function: Operator, code: Code, left: Value, right: Value) -> Value:
    if any(isinstance(code.parts(value)[1].type, types.Array) for value in (left, right)):
        return _on_arrays(function, code, code.present(left), code.present(right))
    same = _equal(code, left, right)
    return Value(BOOLEAN, same if function is operator.eq else code.builder.not_(same))


def _equal(code: Code, left: Value, right: Value) -> Any:
    builder = code.builder
    (has_left, left), (has_right, right) = code.parts(left), code.parts(right)
    kinds = left.type, right.type
    if types.none in kinds:
        same = cgutils.false_bit
    elif kinds == (TEXT, TEXT):
        same = builder.icmp_signed("==", left.llvm, right.llvm)
    elif all(kind in NUMBERS for kind in kinds):
        same = _on_numbers(operator.eq, code, left, right).llvm
    elif all(isinstance(kind, types.BaseTuple) for kind in kinds):
        same = cgutils.bool_t(len(left.type) == len(right.type))
        for pair in zip(code.members(left), code.members(right), strict=False):
            same = builder.and_(same, _equal(code, *pair))
    else:
        raise Unsupported(f"compares {' with '.join(map(describe, kinds))}")
    both_none = builder.not_(builder.or_(has_left, has_right))
    return builder.select(builder.and_(has_left, has_right), same, both_none)
