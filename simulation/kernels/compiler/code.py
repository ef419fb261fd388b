"""The means to define an operation of compiled code, and the two ways in which one can fail.

Numba alone would differ from Python in silence: an index is not checked, a whole number wraps
around, and a type is converted. So each operation of a strategy is replaced by one of ours, which
has Python's result or none. If its types rule that out, it is `Unsupported`, and nothing is
compiled. If only some values do, it raises `Doubt` when it meets them, and the roles play the game.
"""

import linecache
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

from llvmlite import ir as llvm
from numba import types
from numba.core import cgutils, errors
from numba.core.imputils import lower_builtin, lower_constant
from numba.core.registry import cpu_target
from numba.extending import models, register_model, typeof_impl

from ca3nony.simulation.kernels.table import text_number

INTEGER, FLOAT, BOOLEAN = types.int64, types.float64, types.boolean
NUMBERS = BOOLEAN, INTEGER, FLOAT


class Doubt(Exception):
    """Compiled code met a value for which only Python knows the right result, or the error."""


class Unsupported(Exception):
    """Some code cannot be compiled. The text ends a sentence that begins with its line."""


class NotCompilable(Exception):
    """An `Unsupported` together with its place."""


class Effect(IntEnum):
    """What some code does with arrays and lists. `pipelines.py` says why that matters."""

    BORROWS = 0  # It uses only those that it is given, and those in the strategy's attributes.
    MAKES = 1  # It also holds references of its own.
    REPLACES = 2  # It may free one, by setting the attribute that holds it.


def is_counted(kind: Any) -> bool:
    """Whether a value of this type holds a reference that Numba counts."""
    return bool(cpu_target.target_context.data_model_manager[kind].contains_nrt_meminfo())


class Line(NamedTuple):
    """A place in a strategy's source."""

    file: str
    number: int

    def says(self, what: str) -> str:
        source = linecache.getline(self.file, self.number).strip()
        shown = f" ({source:.80})" if source else ""
        return f"line {self.number} of {Path(self.file).name}{shown} {what}"


class Value(NamedTuple):
    """A value in compiled code: its Numba type, and the LLVM instruction that gives it."""

    type: Any
    llvm: Any


@dataclass(frozen=True)
class Text:
    """A string, as a constant of compiled code."""

    text: str


class TextType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("text")


TEXT = TextType()
typeof_impl.register(Text)(lambda _value, _context: TEXT)
register_model(TextType)(lambda manager, kind: models.PrimitiveModel(manager, kind, cgutils.intp_t))
lower_constant(TextType)(lambda _c, _b, _t, value: cgutils.intp_t(text_number(value.text)))


class Code:
    """Writes the instructions of one operation.

    An operation's result type is found by a `dry` run, whose instructions are thrown away. So one
    Python function defines both the type and the code.
    """

    def __init__(self, context: Any, builder: Any, line: Line, *, dry: bool = False) -> None:
        self.context = context
        self.builder = builder
        self.line = line
        self.dry = dry
        self.effect = Effect.BORROWS
        self._owned: list[Value] = []

    def constant(self, value: object) -> Value:
        kind = self.context.typing_context.resolve_value_type(value)
        return Value(kind, self.context.get_constant_generic(self.builder, kind, value))

    def undefined(self, kind: Any) -> Value:
        return Value(kind, self.context.get_value_type(kind)(llvm.Undefined))

    def cast(self, value: Value, kind: Any) -> Value:
        if self.dry:
            return self.undefined(kind)
        if kind == BOOLEAN and value.type in (INTEGER, FLOAT):  # Numba would compile a function.
            compare = (
                self.builder.fcmp_unordered if value.type == FLOAT else self.builder.icmp_signed
            )
            return Value(kind, compare("!=", value.llvm, value.llvm.type(0)))
        return Value(kind, self.context.cast(self.builder, value.llvm, value.type, kind))

    def members(self, value: Value) -> list[Value]:
        """The items of a tuple."""
        return [
            Value(kind, self.builder.extract_value(value.llvm, index))
            for index, kind in enumerate(value.type)
        ]

    def own(self, value: Value) -> Value:
        """Note that a value is a new reference, which the operation must give up as it ends."""
        if is_counted(value.type):
            self.effect = max(self.effect, Effect.MAKES)
            self._owned.append(value)
        return value

    def call(self, function: object, *arguments: Value) -> Value:
        """Call a function or an operator as Numba compiles it, with no check of ours."""
        typing = self.context.typing_context
        callee = typing.resolve_value_type(function)
        try:
            signature = typing.resolve_function_type(callee, tuple(a.type for a in arguments), {})
        except errors.TypingError:
            signature = None
        if signature is None:
            shown = " and ".join(describe(argument.type) for argument in arguments)
            raise Unsupported(f"applies {getattr(function, '__name__', function)} to {shown}")
        if self.dry:
            return self.own(self.undefined(signature.return_type))
        values = [self.cast(*pair).llvm for pair in zip(arguments, signature.args, strict=False)]
        values += [self.context.get_dummy_value()] * (
            len(signature.args) - len(values)
        )  # Defaults.
        result = self.context.get_function(callee, signature)(self.builder, values)
        return self.own(Value(signature.return_type, result))

    def require(self, condition: Any, otherwise: str) -> None:
        """Raise `Doubt` unless an LLVM condition holds. `otherwise` says what the line did."""
        if not self.dry:
            with cgutils.if_unlikely(self.builder, self.builder.not_(condition)):
                message = self.line.says(otherwise)
                self.context.call_conv.return_user_exc(self.builder, Doubt, (message,))

    def apart(self, instruction: Any, region: str) -> Any:
        """Tell LLVM that a load or a store cannot touch what those of another region do.

        It then need not read a list's length again after each store into the list.
        """
        module, zero = self.builder.module, cgutils.intp_t(0)
        kind = module.add_metadata([region, module.add_metadata(["ca3nony"]), zero])
        instruction.set_metadata("tbaa", module.add_metadata([kind, kind, zero]))
        return instruction

    def parts(self, value: Value) -> tuple[Any, Value]:
        """Whether a value is other than None, as an LLVM condition, and what it is if so."""
        if not isinstance(value.type, types.Optional):
            return cgutils.bool_t(value.type != types.none), value
        optional = self.context.make_helper(self.builder, value.type, value.llvm)
        return cgutils.as_bool_bit(self.builder, optional.valid), Value(
            value.type.type, optional.data
        )

    def present(self, value: Value) -> Value:
        """A value that must not be None where it is used."""
        if not isinstance(value.type, types.Optional):
            return value
        is_there, inner = self.parts(value)
        self.require(is_there, "used None")
        return inner

    def finish(self, result: Value) -> Any:
        if not getattr(self.builder, "borrows", False):
            self.context.nrt.incref(self.builder, *result)
        for value in self._owned:
            self.context.nrt.decref(self.builder, *value)
        return result.llvm


Definition = Callable[..., Value | None]
"""Takes a `Code` and the operands' values, and writes an operation. None gives Python's None."""


class Operation(types.Callable, types.Dummy):  # type: ignore[misc]
    """One use of a definition. To Numba it is a function, and also the type of that function."""

    def __init__(self, definition: Definition, line: Line, failures: list[str]) -> None:
        """Numba rewords an error of typing, so ours go into `failures`, and it gets their index."""
        super().__init__(f"operation {id(self)}")
        self._definition = definition
        self._line = line
        self._failures = failures
        # Both of these are by the operands' types.
        self._results: dict[tuple[Any, ...], tuple[Any, Effect]] = {}
        self._writers: dict[tuple[Any, ...], object] = {}

    def get_call_type(self, _context: Any, kinds: tuple[Any, ...], _keywords: Any) -> Any:
        kinds = tuple(map(types.unliteral, kinds))
        if kinds not in self._results:
            try:
                self._results[kinds] = self._dry_run(kinds)
            except (Unsupported, NotCompilable) as error:
                placed = isinstance(error, NotCompilable)
                self._failures.append(str(error) if placed else self._line.says(str(error)))
                raise errors.TypingError(f"failure #{len(self._failures) - 1}#") from None
        result, _ = self._results[kinds]
        return result(*kinds)

    def effect_of(self, kinds: tuple[Any, ...]) -> Effect:
        _, effect = self._results[kinds]
        return effect

    def get_call_signatures(self) -> tuple[list[Any], bool]:
        return [], True

    def get_impl_key(self, signature: Any) -> object:
        def write(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            code = Code(context, builder, self._line)
            return code.finish(self._write(code, [*map(Value, signature.args, values)]))

        if signature.args not in self._writers:
            self._writers[signature.args] = lower_builtin(write, *signature.args)(write)
        return self._writers[signature.args]

    def _dry_run(self, kinds: tuple[Any, ...]) -> tuple[Any, Effect]:
        scratch = llvm.Function(llvm.Module(), llvm.FunctionType(llvm.VoidType(), []), "scratch")
        builder = llvm.IRBuilder(scratch.append_basic_block())
        code = Code(cpu_target.target_context, builder, self._line, dry=True)
        return self._write(code, [*map(code.undefined, kinds)]).type, code.effect

    def _write(self, code: Code, operands: list[Value]) -> Value:
        return self._definition(code, *operands) or code.constant(None)


typeof_impl.register(Operation)(lambda operation, _context: operation)
register_model(Operation)(models.OpaqueModel)


def describe(kind: Any) -> str:
    """A type in the words of an error."""
    if isinstance(kind, types.Optional):
        return f"{describe(kind.type)} or None"
    for base, words in (
        (types.Boolean, "a boolean"),
        (types.Integer, "a whole number"),
        (types.Float, "a float"),
        (types.NoneType, "None"),
        (types.BaseTuple, "a tuple"),
        (TextType, "text"),
    ):
        if isinstance(kind, base):
            return words
    if isinstance(kind, types.Array):
        shared = "" if kind.mutable else "shared "
        return f"a {shared}{kind.ndim}-dimensional array of {kind.dtype}"
    return f"a list of {kind.dtype}" if isinstance(kind, types.List) else "an object"
