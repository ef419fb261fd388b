"""The values outside a strategy that its code refers to: as constants, and as a cache's key."""

import dis
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from enum import IntEnum
from functools import lru_cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ca3nony.simulation.kernels.compiler import library, views
from ca3nony.simulation.kernels.compiler.code import Text, Unsupported

_NUMPY_SCALARS = np.bool_, np.int64, np.float64


def constant(value: Any) -> Any:
    """The form that a value has in compiled code. A list becomes a tuple, so it cannot change."""
    kind = type(value)
    if kind in _NUMPY_SCALARS:
        return value.item()
    if isinstance(value, IntEnum):
        return constant(int(value))
    if kind is str:
        return Text(value)
    if kind in (tuple, list):
        return tuple(map(constant, value))
    if kind in views.ACTION_KINDS:
        resource, then_rest = getattr(value, "resource", 0), getattr(value, "then_rest", False)
        return views.Action(views.ACTION_KINDS[kind], constant(resource), bool(then_rest))
    if kind is type and value in library.DTYPES:
        return library.DTYPES[value]
    if kind is np.ndarray and value.dtype.type in _NUMPY_SCALARS and value.ndim:
        return value
    if kind in (bool, float, type(None)) or (kind is int and abs(value) < 2**63):
        return value
    shown = {int: "a whole number of over 63 bits"}.get(
        kind, f"a value of the type {kind.__name__}"
    )
    raise Unsupported(f"uses {shown}")


def is_library(value: object) -> bool:
    """Whether a function, a class or a module is Python's or NumPy's, and so is not read."""
    name = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return (name or "").partition(".")[0] in {*sys.stdlib_module_names, "numpy", "numba", "scipy"}


def digest_of(kind: type, *more: object) -> str:
    """A digest of all that compiled code could take from a class, and of `more`."""
    digest = hashlib.sha256(repr(more).encode())
    for piece in _pieces(kind, frozenset(), {}):
        digest.update(piece.encode(errors="surrogatepass") + b"\0")
    return digest.hexdigest()[:24]


def _pieces(value: Any, names: frozenset[str], seen: dict[object, Any]) -> Iterator[str]:
    """`names` are those in the code that refers to the value, which it may look up in a module."""
    yield type(value).__name__
    if isinstance(value, FunctionType | type | ModuleType | list | dict):
        key = id(value), names if isinstance(value, ModuleType) else None
        if key in seen:
            yield str(seen[key][0])
            return
        seen[key] = len(seen), value  # The value is kept, so that its id is not used again.
    if isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, str | int | float | np.generic) or type(value) in views.ACTION_KINDS:
        yield repr(value)
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames} {value.co_freevars}"
        yield f"{value.co_argcount} {value.co_filename} {[*value.co_lines()]}"
        yield from _pieces(value.co_consts, names, seen)
    elif callable(value) and is_library(value):
        yield f"{getattr(value, '__module__', '')} {getattr(value, '__name__', '')}"
    else:
        if isinstance(value, FunctionType):
            names = _names_in(value.__code__, "LOAD_")
        for name, part in _parts(value, names):
            yield name
            yield from _pieces(part, names, seen)


def _parts(value: Any, names: frozenset[str]) -> list[tuple[str, Any]]:
    """The other values that can be reached from one, each under a name."""
    if isinstance(value, tuple | list):
        return [("", item) for item in value]
    if isinstance(value, dict):
        return [("", pair) for pair in value.items()]
    if isinstance(value, staticmethod | property):
        return [("", value.fget if isinstance(value, property) else value.__func__)]
    if isinstance(value, ModuleType):
        found = {} if is_library(value) else vars(value)
        return [(value.__name__, None), *((n, found[n]) for n in sorted(names & found.keys()))]
    if isinstance(value, type):
        own = [(name, part) for name, part in vars(value).items() if not name.startswith("__")]
        own += getattr(value, "__members__", {}).items()  # Those of an enumeration.
        return [*sorted(own, key=lambda pair: pair[0]), ("bases", value.__bases__)]
    if isinstance(value, FunctionType):
        loaded = _names_in(value.__code__, "LOAD_GLOBAL")
        outside = {n: value.__globals__[n] for n in sorted(loaded & value.__globals__.keys())}
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable is not set yet.
                outside[f"closure {name}"] = cell.cell_contents
        defaults = [("", value.__defaults__), *(value.__kwdefaults__ or {}).items()]
        return [("", value.__code__), *defaults, *outside.items()]
    return []  # Nothing else can be a constant of compiled code.


@lru_cache(maxsize=1_024)
def _names_in(code: CodeType, instruction: str) -> frozenset[str]:
    """The names that some code uses, in the instructions whose own names begin in this way."""
    loads = (it for it in dis.get_instructions(code) if it.opname.startswith(instruction))
    inner = (_names_in(it, instruction) for it in code.co_consts if isinstance(it, CodeType))
    return frozenset(it.argval for it in loads if it.opcode in dis.hasname).union(*inner)
