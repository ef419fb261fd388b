"""Guards on a function's flow, for two things that Python catches and Numba does not."""

import operator
from typing import Any

from numba.core import analysis, ir

from ca3nony.simulation.kernels.compiler.code import Code, Value
from ca3nony.simulation.kernels.compiler.editor import Editor

# Ctrl-C cannot stop compiled code, so a loop that runs this long is left to the roles.
_MAX_PASSES = 200_000_000


def add(editor: Editor) -> None:
    """Doubt a variable that is read before it is set, and a `while` loop that does not end."""
    blocks = editor.form.blocks
    graph = analysis.compute_cfg_from_blocks(blocks)
    flags = {name: editor.variable("is_set") for name in sorted(_maybe_unset(blocks, graph))}
    while_loops = {
        label for label in graph.loops() if not any(blocks[label].find_exprs("iternext"))
    }
    passes = editor.variable("passes")
    for label, block in blocks.items():
        editor.statements, editor.location = [], block.body[0].loc
        if label == min(blocks):
            editor.assign(editor.constant(0), passes)
            for flag in flags.values():
                editor.assign(editor.constant(False), flag)
        if label in while_loops:
            editor.assign(editor.apply(_count_a_pass, passes), passes)
        for statement in block.body:
            editor.location = statement.loc
            for name in flags.keys() & _names_read_by(statement):
                editor.apply(_require_set, flags[name])
            editor.statements.append(statement)
            if isinstance(statement, ir.Assign) and statement.target.name in flags:
                editor.assign(editor.constant(True), flags[statement.target.name])
        block.body = editor.statements


def _maybe_unset(blocks: Any, graph: Any) -> set[str]:
    """The variables that some path from the function's start reads before it sets them."""
    uses = analysis.compute_use_defs(blocks)
    needed = {label: set(names) for label, names in uses.usemap.items()}
    changed = True
    while changed:
        changed = False
        for label in reversed(blocks):
            for later, _ in graph.successors(label):
                if more := needed[later] - uses.defmap[label] - needed[label]:
                    needed[label] |= more
                    changed = True
    return needed[min(blocks)]


def _names_read_by(statement: Any) -> set[str]:
    source = statement.value if isinstance(statement, ir.Assign) else statement
    if isinstance(source, ir.Var):
        return {source.name}
    return {it.name for it in source.list_vars()} if isinstance(source, ir.Inst) else set()


def _require_set(code: Code, is_set: Value) -> None:
    code.require(is_set.llvm, "read a variable before it was set")


def _count_a_pass(code: Code, passes: Value) -> Value:
    within = code.call(operator.lt, passes, code.constant(_MAX_PASSES))
    code.require(within.llvm, f"went round a loop {_MAX_PASSES:,} times")
    return code.call(operator.add, passes, code.constant(1))
