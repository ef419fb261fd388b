"""What a compiled strategy is given and gives back: its turn, its feedback and its action."""

import dataclasses
from typing import Any, NamedTuple

import numba
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from ca3nony.agents import strategy
from ca3nony.simulation.kernels import common, table
from ca3nony.simulation.kernels.compiler.code import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    TEXT,
    Code,
    Unsupported,
    Value,
    describe,
)

TURN, RULES, DRAW, WITHDRAWN = map(
    numba.from_dtype, (table.TURN, table.RULES, table.DRAW, table.WITHDRAWN)
)
ACTION_KINDS: dict[type, int] = {
    strategy.Access: table.ACCESSES,
    strategy.Monitor: table.MONITORS,
    strategy.Yield: table.YIELDS,
    strategy.Rest: table.RESTS,
}
_MAX_BELOW = 2**31


class Action(NamedTuple):
    """Any of the four actions."""

    kind: int
    resource: int
    then_rest: bool


class Feedback(NamedTuple):
    resource: int
    result: str
    over_quota: bool
    blocked: bool


ACTION = types.NamedTuple([INTEGER, INTEGER, BOOLEAN], Action)
FEEDBACK = types.NamedTuple([INTEGER, TEXT, BOOLEAN, BOOLEAN], Feedback)


class _UtilitiesType(types.Array):  # type: ignore[misc]
    """The roles give a tuple, so this array has no arithmetic and no methods of its own."""

    def __init__(self) -> None:
        super().__init__(FLOAT, 1, "C", readonly=True, name="utilities")

    @property
    def key(self) -> str:
        return "utilities"


numba.extending.register_model(_UtilitiesType)(numba.extending.models.ArrayModel)
_UTILITIES = _UtilitiesType()


def is_utilities(kind: Any) -> bool:
    return bool(kind == _UTILITIES)


def field(code: Code, record: Value, name: str) -> Value:
    read = code.context.get_getattr(record.type, name)
    return Value(record.type.typeof(name), read(code.context, code.builder, *record, name))


def attribute(name: str, code: Code, owner: Value) -> Value:
    """`owner.name`, for any owner but the strategy itself."""
    kind = owner.type
    if kind == TURN and name in {it.name for it in dataclasses.fields(strategy.Turn)}:
        return _of_turn(name, code, owner)
    if kind == RULES and name in kind.fields:
        value = field(code, owner, name)
        return Value(TEXT, value.llvm) if name in table.TEXT_RULES else value
    if kind == ACTION and name in ("resource", "then_rest"):
        least = table.MONITORS if name == "resource" else table.ACCESSES
        has_it = code.builder.icmp_signed(">=", code.members(owner)[0].llvm, cgutils.intp_t(least))
        code.require(has_it, f"read {name} of an action that has none")
    if isinstance(kind, types.BaseNamedTuple) and name in kind.fields:
        position: int = kind.fields.index(name)
        return code.members(owner)[position]
    if isinstance(kind, types.Array) and not is_utilities(kind) and name in ("shape", "size"):
        array = code.context.make_array(kind)(code.context, code.builder, owner.llvm)
        shape = Value(types.UniTuple(INTEGER, kind.ndim), array.shape)
        return shape if name == "shape" else Value(INTEGER, array.nitems)
    if kind in (TURN, FEEDBACK):
        raise Unsupported(f"reads {name}, which a turn or its feedback does not have")
    raise Unsupported(f"reads {name} of {describe(kind)}, which is not compiled")


def _of_turn(name: str, code: Code, turn: Value) -> Value:
    context, builder, value = code.context, code.builder, field(code, turn, name)
    if name == "queued":
        has_queue = builder.icmp_signed("!=", value.llvm, cgutils.intp_t(table.NO_QUEUE))
        queued = context.make_optional_value(builder, INTEGER, value.llvm)
        nothing = context.make_optional_none(builder, INTEGER)
        return Value(types.Optional(INTEGER), builder.select(has_queue, queued, nothing))
    if name == "utilities":
        array = context.make_array(_UTILITIES)(context, builder)
        data = builder.inttoptr(value.llvm, array.data.type)
        size = cgutils.intp_t(8)
        populate_array(array, data, [field(code, turn, "resources").llvm], [size], size, None)
        return Value(_UTILITIES, array._getvalue())
    return value


def tuple_of(code: Code, kind: Any, *members: Value) -> Value:
    values = [code.cast(*pair).llvm for pair in zip(members, kind, strict=True)]
    return Value(kind, code.context.make_tuple(code.builder, kind, values))


def is_withdrawn(code: Code, withdrawn: Value, resource: Value) -> Value:
    builder = code.builder
    flags = builder.inttoptr(field(code, withdrawn, "flags").llvm, cgutils.voidptr_t)
    exists = builder.icmp_unsigned("<", resource.llvm, field(code, withdrawn, "resources").llvm)
    flag = builder.load(
        builder.gep(flags, [builder.select(exists, resource.llvm, cgutils.intp_t(0))])
    )
    return Value(BOOLEAN, builder.and_(exists, cgutils.as_bool_bit(builder, flag)))


def below(code: Code, draw: Value, n: Value) -> Value:
    offset = code.builder.sub(n.llvm, cgutils.intp_t(1))
    in_range = code.builder.icmp_unsigned("<", offset, cgutils.intp_t(_MAX_BELOW))
    code.require(in_range, f"drew below a number that is not from 1 to {_MAX_BELOW:,}")
    return code.call(_below, draw, n)


def uniform(code: Code, draw: Value) -> Value:
    return code.call(_uniform, draw)


@common.allocation_free
def _below(draw: Any, n: int) -> int:
    draw.state = common.next_draw(draw.state)
    return common.below(draw.state, n)


@common.allocation_free
def _uniform(draw: Any) -> float:
    draw.state = common.next_draw(draw.state)
    return common.uniform(draw.state)
