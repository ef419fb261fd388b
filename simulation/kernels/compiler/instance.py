"""The attributes of a strategy's new instance, with the types that they have in compiled code."""

import dis
import inspect
from enum import IntEnum
from functools import cached_property, reduce
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.registry import cpu_target

from ca3nony.agents.loading import Recipe
from ca3nony.agents.strategy import Strategy
from ca3nony.simulation.kernels.compiler.code import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    TEXT,
    Unsupported,
    is_counted,
)
from ca3nony.simulation.kernels.table import text_number

# The type of a list that has had no element yet.
EMPTY_LIST = types.Opaque("an empty list")

_SCALARS = {bool: BOOLEAN, int: INTEGER, float: FLOAT}
_NUMPY_SCALARS = np.bool_, np.int64, np.float64


class Instance:
    """What every seat of a strategy starts from. A class's own data counts as attributes too."""

    def __init__(self, recipe: Recipe) -> None:
        self.kind = recipe.kind
        self.types: dict[str, Any] = {}
        self.values: dict[str, Any] = {}
        """These are plain numbers, lists, tuples and arrays. A text is its `text_number`."""
        self.unsupported: dict[str, str] = {}
        """Why each other attribute cannot be compiled. That matters only if a method uses it."""
        self._mutable: list[Any] = []
        # A second instance shows what the seats would share, and where they would differ.
        first, second = _attributes(recipe.make()), _attributes(recipe.make())
        for name, value in sorted(first.items()):
            try:
                self.types[name], self.values[name] = self._convert(value, second.get(name))
            except Unsupported as error:
                self.unsupported[name] = str(error)

    @cached_property
    def names_set(self) -> set[str]:
        """The attributes that any method sets, other than those that make the instance."""
        members = (pair for kind in self.kind.__mro__ for pair in vars(kind).items())
        methods = (it for name, it in members if inspect.isfunction(it) and "init__" not in name)
        instructions = (each for method in methods for each in dis.get_instructions(method))
        return {each.argval for each in instructions if each.opname == "STORE_ATTR"}

    def _convert(self, value: Any, twin: Any) -> tuple[Any, Any]:
        """The type and the plain form of a value. `twin` is the same in the second instance."""
        kind = type(value)
        if kind is np.ndarray:
            return self._array_type(value, twin), value
        if kind in (list, tuple):
            return self._convert_sequence(value, twin)
        if isinstance(value, IntEnum) and value is twin:
            return self._convert(int(value), int(twin))
        if kind in _NUMPY_SCALARS:
            return self._convert(value.item(), twin.item() if type(twin) is kind else None)
        if kind not in (*_SCALARS, str, type(None)):
            raise Unsupported(f"is of the type {kind.__name__}")
        _require_alike(repr(value) == repr(twin))
        if kind is int and abs(value) >= 2**63:
            raise Unsupported("is a whole number of over 63 bits")
        if kind is str:
            return TEXT, text_number(value)
        return _SCALARS.get(kind, types.none), value

    def _convert_sequence(self, value: Any, twin: Any) -> tuple[Any, Any]:
        _require_alike(type(twin) is type(value) and len(twin) == len(value))
        converted = [self._convert(*pair) for pair in zip(value, twin, strict=True)]
        kinds, items = [kind for kind, _ in converted], [item for _, item in converted]
        # A list that all seats share becomes a tuple, so that no compiled code can change it.
        if isinstance(value, tuple) or value is twin:
            return types.BaseTuple.from_types(kinds), tuple(items)
        self._require_sole(value)
        element = reduce(lambda a, b: a and unify(a, b), kinds) if kinds else None
        if kinds and element is None:
            raise Unsupported("is a list of several kinds of thing")
        if kinds and is_counted(element):
            raise Unsupported("is a list of lists or arrays; use one array with more dimensions")
        return (types.List(element) if kinds else EMPTY_LIST), items

    def _array_type(self, array: np.ndarray, twin: Any) -> Any:
        if array.dtype.type not in _NUMPY_SCALARS or not array.dtype.isnative:
            raise Unsupported(f"is an array of {array.dtype}, and not of bool, int64 or float64")
        if not array.ndim:
            raise Unsupported("is an array with no dimensions")
        if not array.flags.c_contiguous:
            raise Unsupported("is a view of another array; give it a copy")
        _require_alike(isinstance(twin, np.ndarray) and np.array_equal(array, twin, equal_nan=True))
        read_only = np.may_share_memory(array, twin) or not array.flags.writeable
        if not read_only:
            self._require_sole(array)
        return types.Array(numba.from_dtype(array.dtype), array.ndim, "C", readonly=read_only)

    def _require_sole(self, value: Any) -> None:
        """Each attribute gets its own copy, so two that are one object would come apart."""
        for other in self._mutable:
            arrays = isinstance(value, np.ndarray) and isinstance(other, np.ndarray)
            if value is other or (arrays and np.may_share_memory(value, other)):
                # The first of the two stays compiled. That is safe, as this one is never used.
                raise Unsupported("shares its list or array with another attribute")
        self._mutable.append(value)


def _require_alike(alike: bool) -> None:
    if not alike:
        raise Unsupported("differs from one new instance to the next; draw it from turn.draw")


def _attributes(strategy: Strategy) -> dict[str, Any]:
    """The data of an instance and of its classes, by name."""
    found = {}
    for name in dir(strategy):
        static = inspect.getattr_static(strategy, name, None)
        is_own = name in getattr(strategy, "__dict__", ())
        is_data = is_own or inspect.ismemberdescriptor(static) or not hasattr(static, "__get__")
        if is_data and not name.startswith("__") and hasattr(strategy, name):
            found[name] = getattr(strategy, name)
    return found


def unify(one: Any, other: Any) -> Any:
    """The type that holds the values of two others, or None if there is none."""
    if types.none in (one, other) or any(isinstance(k, types.Optional) for k in (one, other)):
        inner = [getattr(kind, "type", kind) for kind in (one, other) if kind != types.none]
        if not inner:
            return types.none
        both = unify(inner[0], inner[-1])
        return None if both is None else types.Optional(both)
    lists = [kind for kind in (one, other) if isinstance(kind, types.List)]
    if len(lists) + (one, other).count(EMPTY_LIST) == 2 and lists:
        element = unify(lists[0].dtype, lists[-1].dtype)
        return None if element is None else types.List(element)
    return cpu_target.typing_context.unify_pairs(one, other)
