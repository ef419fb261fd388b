"""Compiles a strategy for the general kernel, or loads it from the cache on disk."""

import sys
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import cgutils

from ca3nony.agents.loading import Recipe
from ca3nony.agents.strategy import Strategy
from ca3nony.simulation.kernels import common, table
from ca3nony.simulation.kernels.compiler import constants, seats, state, views
from ca3nony.simulation.kernels.compiler.code import (
    TEXT,
    Code,
    Line,
    NotCompilable,
    Operation,
    Value,
)
from ca3nony.simulation.kernels.compiler.compilation import METHODS, Compilation
from ca3nony.simulation.kernels.compiler.instance import Instance
from ca3nony.simulation.kernels.pointers import STEP

_steps: dict[str, Any] = {}  # Each class's compiled `take_step`, or its failure, by its key.
_lock = threading.Lock()


@dataclass(frozen=True)
class CompiledRule:
    """A strategy with its parameters, ready for the kernel."""

    take_step: Callable[[int, int, int], int]
    address: int
    """That of `take_step`'s machine code."""
    state_bytes: int
    """The size of one seat's attributes, without what their arrays and lists hold."""
    kind: type[Strategy]
    initial: np.ndarray
    """A new instance's attributes, encoded."""


def compiled(recipe: Recipe) -> CompiledRule:
    """Raises NotCompilable, which names the line that prevents it.

    Parameters are attributes like any other, so their values do not call for another compilation.
    """
    instance = Instance(recipe)
    environment = common.SOURCES_CHECKSUM, sys.version, numba.__version__, np.__version__
    key = constants.digest_of(recipe.kind, instance.types, instance.unsupported, environment)
    with _lock:
        if key not in _steps:
            try:
                _steps[key] = _compile(instance, key)
            except NotCompilable as failure:
                _steps[key] = failure
            except Exception as error:  # Whatever stops the compiler, the roles can still play.
                _steps[key] = NotCompilable(f"the compiler stopped with {error!r:.300}")
    if isinstance(step := _steps[key], NotCompilable):
        raise NotCompilable(str(step))
    code = step.overloads[STEP.args]
    address = code.library.get_pointer_to_function(code.fndesc.llvm_func_name)
    state_bytes = code.entry_point(table.MEASURE, 0, 0)
    return CompiledRule(code.entry_point, address, state_bytes, recipe.kind, state.encode(instance))


def _compile(instance: Instance, key: str) -> Any:
    scope = vars(seats) | {"strategy": _Operations(instance, key)}
    function = FunctionType(seats.take_step.__code__, scope)
    function.__qualname__ = f"rule_{key}"  # Numba names the files of its cache after this.
    step: Any = common.kernel(function)
    with common.sole_compiler(step), warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaWarning)
        step.compile(STEP.args)
    return step


class _Operations(ModuleType):
    """What `seats.py` calls `strategy`. It is read only if the cache lacks the machine code."""

    def __init__(self, instance: Instance, key: str) -> None:
        super().__init__(f"rule_{key}")
        self._instance, self._key = instance, key

    @cached_property
    def _operations(self) -> dict[str, Operation]:
        compilation = Compilation(self._instance, self._key)
        struct = compilation.state
        definitions: dict[str, Any] = {"feedback": _feedback, "size": struct.size, "at": struct.at}
        definitions |= {"create": struct.create, "release": struct.release, "copy_of": _copy_of}
        definitions |= {name: partial(compilation.call_method, name) for name in METHODS}
        return {name: Operation(it, Line(__file__, 0), []) for name, it in definitions.items()}

    def __getattr__(self, name: str) -> Operation:
        if name.startswith("_") or name not in self._operations:
            raise AttributeError(name)
        return self._operations[name]


def _feedback(code: Code, resource: Value, result: Value, *flags: Value) -> Value:
    return views.tuple_of(code, views.FEEDBACK, resource, Value(TEXT, result.llvm), *flags)


def _copy_of(code: Code, record: Value) -> Value:
    """A copy of a record, on the stack of the function that asks for it."""
    size = record.type.size
    copy = cgutils.alloca_once(code.builder, cgutils.intp_t, size=size // 8)
    cgutils.raw_memcpy(code.builder, copy, record.llvm, cgutils.intp_t(size), 1)
    return Value(record.type, code.builder.bitcast(copy, record.llvm.type))
