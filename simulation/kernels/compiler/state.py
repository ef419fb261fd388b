"""A strategy's attributes in compiled code: their types, and the struct that holds a seat's.

An attribute starts with the type of its value in a new instance. Each assignment may widen that,
from a whole number to a float, or from None to an array or None. The methods are typed again until
no attribute changes.
"""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils
from numba.cpython.listobj import ListInstance
from numba.np.arrayobj import _empty_nd_impl

from ca3nony.simulation.kernels.compiler.code import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    NUMBERS,
    TEXT,
    Code,
    Effect,
    Unsupported,
    Value,
    describe,
    is_counted,
)
from ca3nony.simulation.kernels.compiler.instance import EMPTY_LIST, Instance, unify

SELF = types.RawPointer("self")
NEVER_SET = "which is never set"


class State:
    """The attributes of one strategy class."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self.types = dict(instance.types)

    def guess_unknown_types(self) -> None:
        """Take what is only ever None, or an empty list, to be of whole numbers."""
        guesses = {types.none: types.Optional(INTEGER), EMPTY_LIST: types.List(INTEGER)}
        self.types = {name: guesses.get(kind, kind) for name, kind in self.types.items()}

    def read(self, name: str, code: Code, owner: Value) -> Value:
        if name in self._instance.unsupported:
            raise Unsupported(f"uses {name}, which {self._instance.unsupported[name]}")
        if name not in self.types:
            raise Unsupported(f"reads {name}, {NEVER_SET}")
        is_set, place = self._places(name, code, owner)
        if name not in self._instance.types:
            code.require(
                code.apart(code.builder.load(is_set), "attributes"),
                f"read {name} before it was set",
            )
        return Value(self.types[name], code.apart(code.builder.load(place), "attributes"))

    def write(self, name: str, code: Code, owner: Value, value: Value) -> None:
        if owner.type != SELF:
            raise Unsupported(f"sets {name} of something other than the strategy itself")
        if name in self._instance.unsupported:
            raise Unsupported(f"sets {name}, which {self._instance.unsupported[name]}")
        if not _can_be_kept(value.type):
            raise Unsupported(f"keeps {describe(value.type)} in {name}")
        kind = self._widen(name, value.type)
        if is_counted(kind) or kind == EMPTY_LIST:
            code.effect = Effect.REPLACES
        if code.dry:
            return
        context, builder = code.context, code.builder
        if value.type == EMPTY_LIST:
            list_type = getattr(kind, "type", kind)  # The attribute may also be None.
            value = code.own(Value(list_type, _new_list(code, list_type, cgutils.intp_t(0)).value))
        elif isinstance(value.type, types.List) and value.type != getattr(kind, "type", kind):
            raise Unsupported(f"puts {describe(value.type)} in {name}, which is {describe(kind)}")
        is_set, place = self._places(name, code, owner)
        new, old = code.cast(value, kind), builder.load(place)
        context.nrt.incref(builder, *new)
        code.apart(builder.store(new.llvm, place), "attributes")
        if name not in self._instance.types:
            code.apart(builder.store(cgutils.true_bit, is_set), "attributes")
        context.nrt.decref(builder, kind, old)

    def note_element(self, name: str, _code: Code, owner: Value, element: Value) -> None:
        """An element goes into this attribute. If that is a list, it must be one that takes it."""
        kind = self.types.get(name)
        kind = getattr(kind, "type", kind)
        if owner.type == SELF and (kind == EMPTY_LIST or isinstance(kind, types.List)):
            if not _can_be_kept(types.List(element.type)):
                raise Unsupported(f"keeps {describe(element.type)} in the list {name}")
            self._widen(name, types.List(element.type))

    def _widen(self, name: str, kind: Any) -> Any:
        known = self.types.get(name, kind)
        if (both := unify(known, kind)) is None:
            both_arrays = all(isinstance(getattr(k, "type", k), types.Array) for k in (known, kind))
            cure = "; write 0.0 for a float, or give each array its dtype" if both_arrays else ""
            raise Unsupported(f"puts {describe(kind)} in {name}, which is {describe(known)}{cure}")
        self.types[name] = both
        return both

    # The struct has a flag and a value for each attribute. It starts as zeros.

    def _struct(self, code: Code) -> Any:
        values = map(code.context.get_value_type, self.types.values())
        return llvm.LiteralStructType([*values, *[cgutils.bool_t] * len(self.types)])

    def _places(self, name: str, code: Code, owner: Value) -> tuple[Any, Any]:
        """The addresses of an attribute's flag, which says that it is set, and of its value."""
        index = [*self.types].index(name)
        start = code.builder.bitcast(owner.llvm, self._struct(code).as_pointer())
        is_set = cgutils.gep_inbounds(code.builder, start, 0, len(self.types) + index)
        return is_set, cgutils.gep_inbounds(code.builder, start, 0, index)

    def size(self, code: Code) -> Value:
        """The bytes of one seat's struct."""
        return code.constant(code.context.get_abi_sizeof(self._struct(code)))

    def at(self, code: Code, address: Value, index: Value) -> Value:
        """The struct with this index in an array."""
        builder = code.builder
        place = builder.add(address.llvm, builder.mul(index.llvm, self.size(code).llvm))
        return Value(SELF, builder.inttoptr(place, cgutils.voidptr_t))

    def create(self, code: Code, owner: Value, encoded: Value) -> None:
        """Fill a struct from the words that `encode` made, which are at this address."""
        if not code.dry:
            words = code.builder.inttoptr(encoded.llvm, cgutils.intp_t.as_pointer())
            reader = _Reader(code, words)
            for name in self._instance.types:
                code.builder.store(
                    reader.value(self.types[name]), self._places(name, code, owner)[1]
                )

    def release(self, code: Code, owner: Value) -> None:
        """Free the arrays and lists of a struct."""
        if not code.dry:
            for name, kind in self.types.items():
                value = code.builder.load(self._places(name, code, owner)[1])
                code.context.nrt.decref(code.builder, kind, value)


def _can_be_kept(kind: Any) -> bool:
    if isinstance(kind, types.Optional):
        return _can_be_kept(kind.type)
    if isinstance(kind, types.BaseTuple):
        return all(map(_can_be_kept, kind))
    if isinstance(kind, types.List | types.Array):
        return _can_be_kept(kind.dtype) and not is_counted(kind.dtype)
    return kind in (*NUMBERS, TEXT, EMPTY_LIST, types.none)


def _new_list(code: Code, kind: Any, size: Any) -> Any:
    made = ListInstance.allocate(code.context, code.builder, kind, size)
    made.size = size
    return made


def encode(instance: Instance) -> np.ndarray:
    """A new instance's attributes as words, which do not depend on how the types are widened."""
    return np.frombuffer(
        b"".join(_encoded(tuple(instance.values.values())))[8:] or bytes(8), np.int64
    )


def _encoded(value: Any) -> Iterator[bytes]:
    """A word that says whether there is a value, and then the value. A number goes both ways."""
    yield struct.pack("q", value is not None)
    if isinstance(value, np.ndarray):
        yield struct.pack(f"{value.ndim}q", *value.shape)
        yield value.tobytes() + bytes(-value.nbytes % 8)
    elif isinstance(value, list | tuple):
        if isinstance(value, list):
            yield struct.pack("q", len(value))
        for item in value:
            yield from _encoded(item)
    elif value is not None:
        yield struct.pack("qd", 0 if isinstance(value, float) else value, value)


class _Reader:
    """Writes the code that reads what `_encoded` wrote."""

    def __init__(self, code: Code, words: Any) -> None:
        self._code = code
        self._next = cgutils.alloca_once_value(code.builder, words)

    def value(self, kind: Any) -> Any:
        context, builder = self._code.context, self._code.builder
        is_there = cgutils.is_not_null(builder, self._word())
        if not isinstance(kind, types.Optional):
            return self._present(kind)
        result = cgutils.alloca_once_value(builder, context.make_optional_none(builder, kind.type))
        with builder.if_then(is_there):
            inner = self._present(kind.type)
            builder.store(context.make_optional_value(builder, kind.type, inner), result)
        return builder.load(result)

    def _present(self, kind: Any) -> Any:
        code, context, builder = self._code, self._code.context, self._code.builder
        if kind == types.none:
            return context.get_dummy_value()
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [self.value(member) for member in kind])
        if isinstance(kind, types.List) or kind == EMPTY_LIST:
            size = self._word()
            if kind == EMPTY_LIST:
                return context.get_dummy_value()
            made = _new_list(code, kind, size)
            with cgutils.for_range(builder, size) as loop:
                made.inititem(loop.index, self.value(kind.dtype), incref=False)
            return made.value
        if isinstance(kind, types.Array):
            shape = [self._word() for _ in range(kind.ndim)]
            array = _empty_nd_impl(context, builder, kind.copy(layout="C"), shape)
            size = builder.mul(array.nitems, array.itemsize)
            words = builder.lshr(builder.add(size, size.type(7)), size.type(3))
            cgutils.raw_memcpy(builder, array.data, self._take(words), size, 1)
            return array._getvalue()
        as_integer, as_float = self._word(), self._word()
        if kind == FLOAT:
            return builder.bitcast(as_float, llvm.DoubleType())
        return cgutils.is_not_null(builder, as_integer) if kind == BOOLEAN else as_integer

    def _word(self) -> Any:
        return self._code.builder.load(self._take(cgutils.intp_t(1)))

    def _take(self, words: Any) -> Any:
        """The address of the next so many words, which are then passed."""
        builder = self._code.builder
        address = builder.load(self._next)
        builder.store(builder.gep(address, [words]), self._next)
        return address
