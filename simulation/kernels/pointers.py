"""Reaching memory and machine code by address, from compiled code."""

from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ca3nony.simulation.kernels.common import inlined

STEP = types.int64(types.int64, types.int64, types.int64)
"""A compiled strategy takes a step, and the addresses of the table and of its group."""


def _as_pointer(_typing: Any, _address: Any) -> Any:
    def write(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), write


def _call_step(_typing: Any, _code: Any, _step: Any, _table: Any, _group: Any) -> Any:
    def write(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        function_type = convention.get_function_type(STEP.return_type, STEP.args)
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        status, result = convention.call_function(
            builder, function, STEP.return_type, STEP.args, arguments[1:]
        )
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.int64(types.int64, *STEP.args), write


as_pointer: Callable[[int], Any] = intrinsic(_as_pointer)
call_step: Callable[[int, int, int, int], int] = intrinsic(_call_step)
"""Call the `STEP` function at an address. An exception in it goes on to our own caller."""


@inlined
def array_at(address: int, length: int, dtype: Any) -> Any:
    return numba.carray(as_pointer(address), length, dtype)
