"""Edits one function in Numba's intermediate form, statement by statement."""

from typing import Any

from numba.core import ir, ir_utils

from ca3nony.simulation.kernels.compiler.code import Definition, Line, Operation


class Editor:
    """Collects the statements that take the place of a block's own."""

    def __init__(self, form: Any, failures: list[str]) -> None:
        self.form = form
        self.statements: list[Any] = []
        self.location = form.loc  # That of the statement which is being replaced.
        self._failures = failures
        self._scope = form.blocks[min(form.blocks)].scope
        self._definitions = ir_utils.build_definitions(form.blocks)
        blocks = form.blocks.values()
        self.callees = [call.func for block in blocks for call in block.find_exprs("call")]
        """The variables that are called."""

    @property
    def line(self) -> Line:
        return Line(self.form.loc.filename, self.location.line or self.form.loc.line)

    def origin(self, variable: Any) -> Any:
        """The expression that gave a variable its value, or None if there may be several."""
        found = variable
        for _ in self._definitions:  # The bound matters only if variables are copied in a circle.
            if not isinstance(found, ir.Var):
                break
            definitions = self._definitions.get(found.name, ())
            found = definitions[0] if len(definitions) == 1 else None
        return found

    def variable(self, name: str = "$made") -> Any:
        return ir.Var(self._scope, ir_utils.mk_unique_var(name), self.location)

    def assign(self, value: Any, target: Any = None) -> Any:
        """Add an assignment, by default to a new variable. Returns the variable."""
        target = target or self.variable()
        self.statements.append(ir.Assign(value, target, self.location))
        return target

    def constant(self, value: object) -> Any:
        """A variable with this value, which must be in the form that compiled code takes."""
        if value is None or type(value) in (bool, int, float):
            return self.assign(ir.Const(value, self.location, use_literal_type=False))
        return self.assign(ir.Global("constant", value, self.location))

    def tuple_of(self, variables: list[Any]) -> Any:
        return self.assign(ir.Expr.build_tuple(variables, self.location))

    def apply(self, definition: Definition, *operands: Any) -> Any:
        """A variable with the result of one of our operations on these variables."""
        operation = self.constant(Operation(definition, self.line, self._failures))
        return self.assign(ir.Expr.call(operation, operands, (), self.location))
