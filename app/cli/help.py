"""Help as plain lists, since typer's tables leave too little room for words at 80 columns."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from typer.core import TyperCommand, TyperGroup

_METAVARS = {"int": "N", "float": "X", "list[float]": "X"}


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter, _parameter_rows(self, ctx))


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        rows = [
            (getattr(command, "rich_help_panel", ""), name, (command.help or "").partition("\n")[0])
            for name, command in self.commands.items()
        ]
        _write_help(self, ctx, formatter, iter([*rows, *_parameter_rows(self, ctx)]))


def _write_help(
    command: Any, ctx: Any, formatter: Any, rows: Iterator[tuple[str, str, str]]
) -> None:
    command.format_usage(ctx, formatter)
    command.format_help_text(ctx, formatter)
    sections = defaultdict(list)
    for section, term, meaning in rows:
        sections[section].append((term, meaning))
    for section, terms in sections.items():
        with formatter.section(section):
            formatter.write_dl(terms, col_max=24)


def _parameter_rows(command: Any, ctx: Any) -> Iterator[tuple[str, str, str]]:
    for parameter in sorted(
        command.get_params(ctx), key=lambda parameter: parameter.param_type_name != "argument"
    ):
        if parameter.param_type_name == "argument":
            yield "Arguments", parameter.metavar, parameter.help
            continue
        choices = "|".join(parameter.type_descriptor.choices or ())
        value = (
            ""
            if parameter.is_flag
            else parameter.metavar or choices or _METAVARS.get(parameter.bare_type(), "TEXT")
        )
        default = (
            ""
            if parameter.is_flag or parameter.default is None
            else f" Default: {parameter.default}."
        )
        term = f"{', '.join(parameter.opts)} {value}".strip()
        yield (
            parameter.rich_help_panel or "Options",
            term,
            parameter.help + (" Required." if parameter.required else default),
        )
