"""Reads a function's bytecode into Numba's intermediate form, or says which line prevents that.

A class needs no source file for this, so one from a notebook or a prompt is compiled too.
"""

import dis
import re
from dataclasses import dataclass
from types import CodeType, FunctionType
from typing import Any

from numba.core import ir, ir_utils
from numba.core.bytecode import ByteCode, FunctionIdentity
from numba.core.inline_closurecall import inline_closure_call
from numba.core.interpreter import Interpreter
from numba.core.postproc import PostProcessor

from ca3nony.simulation.kernels.compiler.code import Line, NotCompilable

# Numba would compile some of these, but not to what Python does.
_REFUSED = {
    "uses try or with": "PUSH_EXC_INFO",
    "sets a global variable": "STORE_GLOBAL DELETE_GLOBAL",
    "has a generator; write a list comprehension": "YIELD_VALUE",
    "makes a dict": "BUILD_MAP BUILD_CONST_KEY_MAP",
    "makes a set": "BUILD_SET",
    "imports": "IMPORT_NAME",
    "deletes a name": "DELETE_FAST DELETE_ATTR DELETE_DEREF",
    "matches a class, a sequence or a mapping": "MATCH_CLASS MATCH_SEQUENCE MATCH_MAPPING",
}
_REASONS = {name: reason for reason, names in _REFUSED.items() for name in names.split()}


@dataclass(frozen=True)
class Inherited:
    """Stands for `super().name`."""

    name: str


class _Interpreter(Interpreter):  # type: ignore[misc]
    def _remove_unused_temporaries(self) -> None:
        """Numba's own version also removes one that `if (name := value) is None` goes on to use."""


def read(function: FunctionType) -> Any:
    """The function in Numba's form, with its comprehensions and inner functions inlined."""
    code = function.__code__
    _refuse_instructions(code)
    try:
        copy = _without_super_instructions(function)
        # Numba imports a function's module when it loads the cache. A user's module may have
        # another name in the next process, or none, so the copy counts as one of this module's.
        copy.__module__ = __name__
        identity = FunctionIdentity.from_function(copy)
        form = _Interpreter(identity).interpret(ByteCode(identity))
        PostProcessor(form).run()
        while _inline_a_closure(form):
            pass
    except Exception as error:
        raise NotCompilable(
            line_of(error, code).says("has a form that Numba cannot read")
        ) from None
    _drop_closures(form)
    return form


def line_of(error: Exception, code: CodeType) -> Line:
    """Where an error of Numba's lies in a function, or else the function's first line."""
    place = getattr(error, "loc", None)
    if place is not None and place.line and place.filename == code.co_filename:
        return Line(code.co_filename, place.line)
    told = re.search(r"line (\d+)", str(error).partition(code.co_filename)[2][:20])
    return Line(code.co_filename, int(told[1]) if told else code.co_firstlineno)


def _refuse_instructions(code: CodeType) -> None:
    for instruction in dis.get_instructions(code):
        reason = _REASONS.get(instruction.opname)
        if instruction.opname == "STORE_DEREF" and instruction.argval in code.co_freevars:
            reason = "sets a nonlocal variable"
        if reason:
            number = instruction.positions and instruction.positions.lineno
            raise NotCompilable(Line(code.co_filename, number or code.co_firstlineno).says(reason))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            _refuse_instructions(constant)


def _inline_a_closure(form: Any) -> bool:
    form._definitions = ir_utils.build_definitions(form.blocks)
    for block in form.blocks.values():
        for index, statement in enumerate(block.body):
            call = getattr(statement, "value", None)
            if isinstance(call, ir.Expr) and call.op == "call":
                callee = ir_utils.guard(ir_utils.get_definition, form, call.func)
                if isinstance(callee, ir.Expr) and callee.op == "make_function":
                    if len(form.blocks) > 2_000:
                        raise RecursionError
                    inline_closure_call(form, form.func_id.func.__globals__, block, index, callee)
                    return True
    return False


def _drop_closures(form: Any) -> None:
    """Every call of an inner function is inlined by now, so what made the function can go."""
    statements = [it for block in form.blocks.values() for it in block.find_insts(ir.Assign)]
    closures = [it.value for it in statements if getattr(it.value, "op", None) == "make_function"]
    cells = {closure.closure.name for closure in closures if closure.closure}
    for statement in statements:
        value = statement.value
        is_code = isinstance(value, ir.Const) and isinstance(value.value, CodeType)
        if is_code or statement.target.name in cells:
            statement.value = ir.Const(None, statement.loc)


def _without_super_instructions(function: FunctionType) -> FunctionType:
    """From Python 3.12 on, `super().name` has an instruction that Numba does not know.

    That and the three before it, which load `super`, the class and the instance, are replaced by
    the loading of a global variable that holds an `Inherited`.
    """
    code = function.__code__
    instructions = [*dis.get_instructions(code)]
    raw, names, added = bytearray(code.co_code), [*code.co_names], {}
    for index, instruction in enumerate(instructions):
        if instruction.opname != "LOAD_SUPER_ATTR":
            continue
        first, flags = instructions[index - 3], instruction.arg or 0
        if first.argval != "super" or flags & 2:  # That flag means that `super` has arguments.
            raise ValueError(f"{code.co_filename}, line {instruction.positions.lineno}")  # type: ignore[union-attr]
        names.append(f"super().{instruction.argval}")
        added[names[-1]] = Inherited(instruction.argval)
        raw[first.offset + 1] = (len(names) - 1) << 1 | flags & 1  # The low bit prepares a call.
        start, stop = instructions[index - 2].offset, instructions[index + 1].offset
        raw[start:stop] = bytes([dis.opmap["NOP"], 0]) * ((stop - start) // 2)
    code = code.replace(co_code=bytes(raw), co_names=tuple(names))
    return FunctionType(code, function.__globals__ | added, closure=function.__closure__)
