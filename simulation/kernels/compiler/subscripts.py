"""Reading, writing and deleting by an index, for compiled code. Every index is checked."""

import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.runtime import nrtdynmod

from ca3nony.simulation.kernels.common import helper
from ca3nony.simulation.kernels.compiler import operators
from ca3nony.simulation.kernels.compiler.code import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    NUMBERS,
    Code,
    Unsupported,
    Value,
    describe,
    is_counted,
)

_OUT_OF_RANGE = "had an index that is out of range"


def item(position: int | None, code: Code, container: Value, index: Value) -> Value:
    """`container[index]`. `position` is the index if that is a constant."""
    container = code.present(container)
    if isinstance(container.type, types.BaseTuple) and position is not None:
        if not -len(container.type) <= position < len(container.type):
            raise Unsupported("has an index that is out of range")
        return code.members(container)[position]
    index = code.present(index)
    if _is_one_element(container, index):
        stored = code.apart(code.builder.load(_element(code, container, index)), "elements")
        kind = container.type.dtype
        return Value(kind, code.context.data_model_manager[kind].from_data(code.builder, stored))
    return code.call(operator.getitem, container, _checked(code, container, index))


def entry(keys: tuple[Any, ...], code: Code, values: Value, key: Value) -> Value:
    """`table[key]`, for a constant dict with these `keys`, whose values are in a tuple."""
    members = code.members(values)
    kind = code.context.typing_context.unify_types(*(member.type for member in members))
    if kind is None:
        raise Unsupported("looks in a dict whose values are of several kinds")
    found, result = cgutils.false_bit, code.cast(members[0], kind).llvm
    for known, member in zip(keys, members, strict=True):
        matches = operators.binary(operator.eq, code, code.constant(known), key).llvm
        found = code.builder.or_(found, matches)
        result = code.builder.select(matches, code.cast(member, kind).llvm, result)
    code.require(found, "looked for a key that the dict does not have")
    return Value(kind, result)


def set_item(code: Code, container: Value, index: Value, value: Value) -> None:
    container = code.present(container)
    kind, index = container.type, code.present(index)
    if isinstance(kind, types.Array) and kind.mutable:
        value = code.present(value)
        if isinstance(value.type, types.Array):
            value = code.call(np.copy, value)  # It may be a view of the array that it goes into.
        elif value.type not in NUMBERS:
            raise Unsupported(f"stores {describe(value.type)} in an array")
        elif kind.dtype == INTEGER and value.type == FLOAT:
            value = operators.whole(code, value)
    elif not (
        isinstance(kind, types.List)
        and index.type == INTEGER
        and code.context.typing_context.unify_pairs(kind.dtype, value.type) == kind.dtype
    ):
        raise Unsupported(f"stores {describe(value.type)} in {describe(kind)}")
    if _is_one_element(container, index) and not isinstance(value.type, types.Array):
        model = code.context.data_model_manager[kind.dtype]
        stored = model.as_data(code.builder, code.cast(value, kind.dtype).llvm)
        code.apart(code.builder.store(stored, _element(code, container, index)), "elements")
    else:
        code.call(operator.setitem, container, _checked(code, container, index), value)


def delete_item(code: Code, container: Value, index: Value) -> None:
    container = code.present(container)
    code.call(operator.delitem, container, _checked(code, container, index))


def _is_one_element(container: Value, index: Value) -> bool:
    """This is most of what a strategy does, so it has quicker code of our own."""
    kind = container.type
    is_row = isinstance(kind, types.Array) and kind.ndim == 1 and kind.layout == "C"
    is_list = isinstance(kind, types.List) and not is_counted(kind.dtype)
    return (is_row or is_list) and index.type == INTEGER


def _element(code: Code, container: Value, index: Value) -> Any:
    """The address of an element of a list or of a plain array."""
    context, builder = code.context, code.builder
    if isinstance(container.type, types.List):
        # A list points to Numba's record of an allocation, which points to the list's payload.
        record = context.make_helper(builder, container.type, container.llvm).meminfo
        record = builder.bitcast(record, nrtdynmod._meminfo_struct_type.as_pointer())
        address = code.apart(builder.load(cgutils.gep(builder, record, 0, 3)), "lengths")
        kind = types.ListPayload(container.type)
        pointer = builder.bitcast(address, context.get_data_type(kind).as_pointer())
        payload = context.make_data_helper(builder, kind, ref=pointer)
        size = code.apart(builder.load(payload._get_ptr_by_name("size")), "lengths")
        start = payload._get_ptr_by_name("data")
    else:
        array = context.make_array(container.type)(context, builder, container.llvm)
        size, start = array.nitems, array.data
    place = cgutils.alloca_once_value(builder, index.llvm)
    with cgutils.if_unlikely(builder, builder.icmp_unsigned(">=", index.llvm, size)):
        _check_part(code, index, size)  # It may count from the end.
        builder.store(builder.add(index.llvm, size), place)
    return builder.gep(start, [builder.load(place)], inbounds=True)


def _checked(code: Code, container: Value, index: Value) -> Value:
    """The index, once it is known to lie within the container."""
    index = code.present(index)
    if isinstance(container.type, types.Array):
        parts = code.members(index) if isinstance(index.type, types.BaseTuple) else [index]
        array = code.context.make_array(container.type)(code.context, code.builder, container.llvm)
        sizes = cgutils.unpack_tuple(code.builder, array.shape)
        arrays = sum(isinstance(part.type, types.Array) for part in parts)
        if len(parts) > len(sizes) or (arrays and len(parts) > 1):
            raise Unsupported("indexes an array in a way that is not compiled")
        for part, size in zip(parts, sizes, strict=False):
            _check_part(code, code.present(part), size)
    elif isinstance(container.type, types.List | types.UniTuple) and not isinstance(
        index.type, types.Array
    ):
        _check_part(code, index, code.call(len, container).llvm)
    else:
        raise Unsupported(f"indexes {describe(container.type)} by {describe(index.type)}")
    return index


def _check_part(code: Code, index: Value, size: Any) -> None:
    """Check the index of one dimension."""
    builder, kind = code.builder, index.type
    if kind == INTEGER:
        # Moved up by the size, an index from −size to size − 1 is below twice the size.
        moved, bound = builder.add(index.llvm, size), builder.add(size, size)
        code.require(builder.icmp_unsigned("<", moved, bound), _OUT_OF_RANGE)
    elif isinstance(kind, types.Array) and kind.ndim == 1 and kind.dtype in (BOOLEAN, INTEGER):
        fits = _mask_fits if kind.dtype == BOOLEAN else _all_within
        code.require(code.call(fits, index, Value(INTEGER, size)).llvm, _OUT_OF_RANGE)
    elif not isinstance(kind, types.SliceType):
        raise Unsupported(f"has {describe(kind)} as an index")


@helper
def _mask_fits(mask: Any, size: int) -> bool:
    return len(mask) == size


@helper
def _all_within(indices: Any, size: int) -> bool:
    within = True
    for index in indices:
        within = within and -size <= index < size
    return within
