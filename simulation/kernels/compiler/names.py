"""Works out which variables of a function stand for things that are known before it runs."""

import inspect
from dataclasses import dataclass
from types import FunctionType, ModuleType
from typing import Any

from numba.core import ir

from ca3nony.simulation.kernels.compiler.bytecode import Inherited
from ca3nony.simulation.kernels.compiler.code import Unsupported
from ca3nony.simulation.kernels.compiler.editor import Editor
from ca3nony.simulation.kernels.compiler.instance import Instance

UNKNOWN = object()  # The value is known only as the code runs.
SUPER = object()  # What `super()` gives.


@dataclass(frozen=True)
class Method:
    """A function that is bound to the strategy."""

    function: FunctionType
    is_property: bool = False


class Names:
    def __init__(self, editor: Editor, instance: Instance, function: FunctionType) -> None:
        self._editor = editor
        self._instance = instance
        self._function = function

    def value_of(self, variable: Any) -> Any:
        """A global, a constant, a module's or a class's attribute, a `Method`, or `UNKNOWN`."""
        return self.value_from(self._editor.origin(variable))

    def value_from(self, origin: Any) -> Any:
        """The same for an expression."""
        if isinstance(origin, ir.Global | ir.FreeVar | ir.Const):
            value = origin.value
            return self._inherited(value.name) if isinstance(value, Inherited) else value
        kind = getattr(origin, "op", None)
        if kind == "call" and not origin.args and self.value_of(origin.func) is super:
            return SUPER
        if kind != "getattr":
            return UNKNOWN
        owner, name = self.value_of(origin.value), origin.attr
        if owner is SUPER:
            return self._inherited(name)
        if isinstance(owner, ModuleType | type):
            if not hasattr(owner, name):
                raise Unsupported(f"reads {name}, which {owner.__name__} does not have")
            return getattr(owner, name)
        if self.is_self(origin.value):
            return method_of(self._instance, name)
        return UNKNOWN

    def is_float_parameter(self, attribute: Any) -> bool:
        """Whether `self.name` starts as a float, and no method but `__init__` sets it."""
        instance, name = self._instance, attribute.attr
        is_float = self.is_self(attribute.value) and isinstance(instance.values.get(name), float)
        return is_float and name not in instance.names_set

    def is_self(self, variable: Any) -> bool:
        """Whether a variable is the first parameter, and the function is the strategy's method."""
        origin = self._editor.origin(variable)
        return isinstance(origin, ir.Arg) and origin.index == 0 and self._owner() is not None

    def _owner(self) -> type | None:
        """The class in whose body the function stands."""
        for kind in self._instance.kind.__mro__:
            if any(getattr(it, "fget", it) is self._function for it in vars(kind).values()):
                return kind
        return None

    def _inherited(self, name: str) -> Any:
        order, owner = self._instance.kind.__mro__, self._owner()
        later = order[order.index(owner) + 1 :] if owner else ()
        found = _bound(next((vars(kind)[name] for kind in later if name in vars(kind)), None))
        if found is UNKNOWN:
            raise Unsupported(f"uses super().{name}, which is not a plain method")
        return found


def method_of(instance: Instance, name: str) -> Any:
    """What `self.name` is if the class defines it as code, and otherwise `UNKNOWN`."""
    if name in instance.types or name in instance.unsupported:
        return UNKNOWN
    return _bound(inspect.getattr_static(instance.kind, name, None))


def _bound(member: object) -> Any:
    if isinstance(member, FunctionType):
        return Method(member)
    if isinstance(member, property) and isinstance(member.fget, FunctionType):
        return Method(member.fget, is_property=True)
    return member.__func__ if isinstance(member, staticmethod) else UNKNOWN
