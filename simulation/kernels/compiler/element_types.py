"""Keeps an array's element type the same as NumPy would make it.

A variable that is a whole number at one time and a float at another is always a float in compiled
code. That changes no arithmetic. But NumPy makes an array of whole numbers from a whole number, and
later cuts short whatever is stored in it. So unless such a value is plainly a float, compiled code
raises `Doubt` if it has no fraction.
"""

import math
import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils, ir

from ca3nony.simulation.kernels.common import helper
from ca3nony.simulation.kernels.compiler.code import FLOAT, Code, Value
from ca3nony.simulation.kernels.compiler.editor import Editor
from ca3nony.simulation.kernels.compiler.names import Names

# The functions whose result takes its element type from their arguments' own.
INFERRING: set[object] = {
    np.array,
    np.asarray,
    np.full,
    np.where,
    np.append,
    np.concatenate,
    np.arange,
}
INFERRING |= {np.maximum, np.minimum, np.clip, np.abs, np.sort, np.cumsum, np.copy, np.roll}

_GIVE_FLOATS = float, math.exp, math.log, math.sqrt, math.pow
KEEP_FLOATS = operator.add, operator.sub, operator.mul, operator.pow, operator.mod


def is_plainly_float(editor: Editor, names: Names, variable: Any) -> bool:
    """Whether Python too is sure to have a float here, if compiled code has one."""
    origin = editor.origin(variable)
    kind = getattr(origin, "op", None)

    def any_of(*variables: Any) -> bool:
        return any(is_plainly_float(editor, names, each) for each in variables)

    if isinstance(origin, ir.Const | ir.Global | ir.FreeVar):
        return isinstance(origin.value, float)
    if kind in ("build_list", "build_tuple"):
        return any_of(*origin.items)
    if kind == "unary":
        return any_of(origin.value)
    if kind == "binop":
        keeps = origin.fn in KEEP_FLOATS and any_of(origin.lhs, origin.rhs)
        return keeps or origin.fn is operator.truediv
    if kind == "call":
        return any(names.value_of(origin.func) is function for function in _GIVE_FLOATS)
    if kind == "getattr":
        return isinstance(names.value_from(origin), float) or names.is_float_parameter(origin)
    return False


def require_a_fraction(code: Code, *values: Value) -> None:
    """These values make an array of floats. One must be a float in Python too."""
    values = tuple(map(code.present, values))
    if any(isinstance(it.type, types.Array) and it.type.dtype == FLOAT for it in values):
        return
    floats = [it for it in values if getattr(it.type, "dtype", it.type) == FLOAT]
    found = cgutils.bool_t(not floats)
    for value in floats:
        items = code.call(np.asarray, value)
        found = code.builder.or_(found, code.call(_has_a_fraction, items).llvm)
    code.require(
        found, "made an array from what may be whole numbers; give it a dtype, or use float"
    )


def check_operands(code: Code, *operands: Value) -> None:
    """The same for an operator, if it has an array on one side."""
    if any(isinstance(getattr(it.type, "type", it.type), types.Array) for it in operands):
        require_a_fraction(code, *operands)


@helper
def _has_a_fraction(values: Any) -> bool:
    found = False
    for value in values.flat:
        found = found or value % 1 != 0
    return found
