"""Help as plain lists, since typer's tables leave too little room for words at 80 columns."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from typer.core import TyperCommand, TyperGroup

_VALUES = {"int": "N", "float": "X", "list[float]": "X"}


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write(self, ctx, formatter, _parameters(self, ctx))


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        rows = [
            (getattr(command, "rich_help_panel", ""), name, (command.help or "").partition("\n")[0])
            for name, command in self.commands.items()
        ]
        _write(self, ctx, formatter, iter([*rows, *_parameters(self, ctx)]))


def _write(command: Any, ctx: Any, formatter: Any, rows: Iterator[tuple[str, str, str]]) -> None:
    command.format_usage(ctx, formatter)
    command.format_help_text(ctx, formatter)
    sections = defaultdict(list)
    for section, term, meaning in rows:
        sections[section].append((term, meaning))
    for section, terms in sections.items():
        with formatter.section(section):
            formatter.write_dl(terms, col_max=24)


def _parameters(command: Any, ctx: Any) -> Iterator[tuple[str, str, str]]:
    for p in sorted(command.get_params(ctx), key=lambda p: p.param_type_name != "argument"):
        if p.param_type_name == "argument":
            yield "Arguments", p.metavar, p.help
            continue
        choices = "|".join(p.type_descriptor.choices or ())
        value = "" if p.is_flag else p.metavar or choices or _VALUES.get(p.bare_type(), "TEXT")
        default = "" if p.is_flag or p.default is None else f" Default: {p.default}."
        term = f"{', '.join(p.opts)} {value}".strip()
        yield (
            p.rich_help_panel or "Options",
            term,
            p.help + (" Required." if p.required else default),
        )
