"""The functions and methods that a compiled strategy may call. Any other keeps it on the roles.

Numba has many more. These are the ones whose result is known to be Python's, or is made so here.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils

from ca3nony.agents import strategy
from ca3nony.simulation.kernels.compiler import operators, plain, views
from ca3nony.simulation.kernels.compiler.code import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    NUMBERS,
    Code,
    Definition,
    Unsupported,
    Value,
    describe,
)

Run = Callable[..., Value]
"""Takes a Python function, a `Code` and values, and calls the function as compiled by our rules."""

# Numba's own versions of these are used, with their arguments and results checked.
NATIVE: set[object] = {abs, enumerate, float, list, range, slice, tuple, zip}
NATIVE |= {math.isfinite, math.isinf, math.isnan, math.copysign, math.fabs}
NATIVE |= {
    getattr(np, name)
    for name in (
        *("zeros", "ones", "full", "empty", "zeros_like", "ones_like", "full_like", "empty_like"),
        *("array", "asarray", "arange", "copy", "append", "concatenate", "roll", "sort", "cumsum"),
        *("argmax", "argmin", "max", "min", "amax", "amin", "any", "all", "count_nonzero"),
        *("flatnonzero", "nonzero", "argwhere", "where", "searchsorted", "isclose"),
        *("abs", "sign", "sqrt", "exp", "log", "log2", "log1p", "tanh", "floor", "ceil"),
        *("maximum", "minimum", "isfinite", "isinf", "isnan"),
        *("logical_and", "logical_or", "logical_not"),
    )
}
NATIVE_METHODS: dict[str, type] = dict.fromkeys(
    ("all", "any", "argmax", "argmin", "astype", "copy", "cumsum", "fill", "flatten"), types.Array
)
NATIVE_METHODS |= dict.fromkeys(("max", "min", "nonzero", "ravel", "reshape"), types.Array)
NATIVE_METHODS |= dict.fromkeys(("clear", "pop"), types.List)
NATIVE_KEYWORDS = "axis", "dtype", "fill_value", "shape", "side"

# Python's own types stand for NumPy's where they are given as a `dtype`.
DTYPES: dict[object, type] = {bool: np.bool_, int: np.int64, float: np.float64}
DTYPES |= {kind: kind for kind in DTYPES.values()}

# These are written in Python, and compiled as a strategy's own helpers are.
WRITTEN_OUT: dict[object, Callable[..., Any]] = {
    all: plain.all_,
    any: plain.any_,
    divmod: plain.divmod_,
    sorted: plain.sorted_,
    sum: plain.sum_,
    np.clip: plain.clip,
    np.mean: plain.mean,
    np.unravel_index: plain.unravel_index,
}


def native_argument(function: object, code: Code, value: Value) -> Value:
    value = code.present(value)
    if function is range or (function is slice and value.type != types.none):
        return operators.integer(code, value)  # Numba would cut a float short.
    if isinstance(value.type, types.Record):
        raise Unsupported("passes a part of the turn to a function that is not compiled for it")
    is_numpys = function is not None and getattr(function, "__module__", "numpy") == "numpy"
    is_list = isinstance(value.type, types.List) and value.type.dtype in NUMBERS
    if is_numpys and is_list and function is not np.array:  # Most of Numba's take only arrays.
        return code.call(np.asarray, value)
    if views.is_utilities(value.type):
        return code.cast(value, types.Array(FLOAT, 1, "A", readonly=True))
    return value


def native_result(_code: Code, value: Value) -> Value:
    return operators.supported(value)


def native_receiver(name: str, code: Code, value: Value) -> Value:
    value = code.present(value)
    kind = value.type
    if not isinstance(value.type, NATIVE_METHODS[name]) or views.is_utilities(value.type):
        raise Unsupported(f"calls {name} of {describe(value.type)}")
    if name in ("ravel", "reshape") and kind.layout != "C":
        # NumPy would give a view or a copy, depending on the strides.
        raise Unsupported(f"calls {name} of a slice; copy it first, or use flatten")
    return value


def contains(run: Run, code: Code, container: Value, item: Value) -> Value:
    container = code.present(container)
    if container.type == views.WITHDRAWN:
        return views.is_withdrawn(code, container, operators.integer(code, item))
    if not isinstance(container.type, types.BaseTuple):
        return run(plain.contains, code, container, item)
    found = cgutils.false_bit
    for member in code.members(container):
        found = code.builder.or_(found, operators.binary(operator.eq, code, member, item).llvm)
    return Value(BOOLEAN, found)


def functions(run: Run) -> dict[object, Definition]:
    """Our own operations, by the function that each stands for. None takes keywords."""
    checked_math = (math.exp, math.expm1, math.log2, math.log10, math.log1p, math.sqrt, math.tanh)
    return {
        bool: operators.truth,
        int: operators.whole,
        len: operators.length,
        max: partial(_extreme, run, operator.gt, plain.largest),
        min: partial(_extreme, run, operator.lt, plain.smallest),
        pow: partial(operators.binary, operator.pow),
        round: partial(_rounded, np.rint),
        math.ceil: partial(_rounded, np.ceil),
        math.floor: partial(_rounded, np.floor),
        math.log: _logarithm,
        math.pow: operators.float_power,
        np.sum: _array_sum,
        **{function: partial(_math, function) for function in (*checked_math, math.sin, math.cos)},
    }


def methods(run: Run) -> dict[str, Definition]:
    """Our own operations, by the name of the method that each stands for."""
    return {
        "below": lambda code, draw, n: views.below(code, _draw(draw), operators.integer(code, n)),
        "uniform": lambda code, draw: views.uniform(code, _draw(draw)),
        "chance": lambda code, draw, probability: operators.binary(
            operator.lt, code, views.uniform(code, _draw(draw)), probability
        ),
        "bit_count": lambda code, n: Value(INTEGER, code.builder.ctpop(_magnitude(code, n))),
        "bit_length": _bit_length,
        "clip": lambda code, array, *bounds: run(plain.clip, code, _array(code, array), *bounds),
        "index": lambda code, values, item: run(plain.index, code, values, item),
        "mean": lambda code, array: run(plain.mean, code, _array(code, array)),
        "sum": lambda code, array: _array_sum(code, _array(code, array)),
    }


def action(
    kind: type, code: Code, resource: Value | None = None, rest: Value | None = None
) -> Value:
    """`Access(resource, then_rest)`, or another action with those of its arguments that it has."""
    if resource is None:
        resource = code.constant(0)
    elif resource.type != BOOLEAN:
        resource = operators.integer(code, resource)
    then_rest = operators.truth(code, rest) if rest else code.constant(False)
    number = code.constant(views.ACTION_KINDS[kind])
    return views.tuple_of(code, views.ACTION, number, resource, then_rest)


def named_tuple(kind: Any, code: Code, members: Value) -> Value:
    members = code.present(members)
    if not isinstance(members.type, types.BaseTuple) or len(members.type) != len(kind._fields):
        raise Unsupported(f"does not give {kind.__name__} a value for each field")
    named = types.BaseTuple.from_types([*members.type], kind)
    return views.tuple_of(code, named, *code.members(members))


def is_action(kind: type[strategy.Action], code: Code, value: Value) -> Value:
    """`isinstance(value, kind)`."""
    value = code.present(value)
    if value.type != views.ACTION:
        raise Unsupported(f"asks whether {describe(value.type)} is an action")
    wanted = code.constant(views.ACTION_KINDS[kind])
    return code.call(operator.eq, code.members(value)[0], wanted)


def _draw(value: Value) -> Value:
    if value.type != views.DRAW:
        raise Unsupported("draws from something other than turn.draw")
    return value


def _array(code: Code, value: Value) -> Value:
    return native_receiver("max", code, value)


def _number(code: Code, value: Value) -> Value:
    value = code.present(value)
    if value.type not in NUMBERS:
        raise Unsupported(f"has {describe(value.type)} where a number is needed")
    return value


def _math(function: object, code: Code, value: Value) -> Value:
    return operators.finite(code, code.call(function, code.cast(_number(code, value), FLOAT)))


def _logarithm(code: Code, value: Value, base: Value | None = None) -> Value:
    natural = _math(math.log, code, value)
    if base is None:
        return natural
    return operators.binary(operator.truediv, code, natural, _math(math.log, code, base))


def _rounded(function: object, code: Code, value: Value) -> Value:
    value = _number(code, value)
    return operators.whole(code, code.call(function, value) if value.type == FLOAT else value)


def _extreme(run: Run, beats: Any, of_many: Any, code: Code, best: Value, *others: Value) -> Value:
    """`max` or `min`. As in Python, the earlier of two stays unless the later one `beats` it."""
    if not others:
        return code.present(run(of_many, code, best))
    for other in others:
        best, other = _number(code, best), _number(code, other)
        kind = max(best.type, other.type, key=NUMBERS.index)
        wins = operators.binary(beats, code, other, best).llvm
        best = Value(
            kind, code.builder.select(wins, *(code.cast(v, kind).llvm for v in (other, best)))
        )
    return best


def _array_sum(code: Code, values: Value) -> Value:
    values = code.present(values)
    if not isinstance(values.type, types.Array):
        values = code.call(np.asarray, values)
    return code.call(plain.pairwise_sum if values.type.dtype == FLOAT else np.sum, values)


def _magnitude(code: Code, value: Value) -> Any:
    return code.call(abs, operators.integer(code, value)).llvm


def _bit_length(code: Code, value: Value) -> Value:
    zeros = code.builder.ctlz(_magnitude(code, value), cgutils.false_bit)
    return Value(INTEGER, code.builder.sub(zeros.type(64), zeros))
