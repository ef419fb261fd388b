"""Help as plain lists, since typer's tables leave too little room for words at 80 columns."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from typer.core import TyperCommand, TyperGroup

_METAVARS = {"int": "N", "float": "X", "list[float]": "X"}

_Row = tuple[str, str, str]  # A section's title, a term, and the term's meaning.


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter, parameter_rows(self, ctx))


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        rows = [
            (getattr(command, "rich_help_panel", ""), name, (command.help or "").partition("\n")[0])
            for name, command in self.commands.items()
        ]
        _write_help(self, ctx, formatter, [*rows, *parameter_rows(self, ctx)])


def _write_help(command: Any, ctx: Any, formatter: Any, rows: Iterable[_Row]) -> None:
    command.format_usage(ctx, formatter)
    command.format_help_text(ctx, formatter)
    sections = defaultdict(list)
    for section, term, meaning in rows:
        sections[section].append((term, meaning))
    for section, terms in sections.items():
        with formatter.section(section):
            formatter.write_dl(terms, col_max=24)


def parameter_rows(command: Any, ctx: Any) -> Iterator[_Row]:
    """A row for each of the command's arguments, and then one for each of its options."""
    parameters = command.get_params(ctx)
    for parameter in parameters:
        if parameter.param_type_name == "argument":
            yield "Arguments", parameter.metavar, parameter.help
    for parameter in parameters:
        if parameter.param_type_name != "argument":
            yield _option_row(parameter)


def _option_row(option: Any) -> _Row:
    term = ", ".join(option.opts)
    if not option.is_flag:
        choices = "|".join(option.type_descriptor.choices or ())
        term += " " + (option.metavar or choices or _METAVARS.get(option.bare_type(), "TEXT"))
    meaning = option.help
    if option.required:
        meaning += " Required."
    elif not option.is_flag and option.default is not None:
        meaning += f" Default: {option.default}."
    return option.rich_help_panel or "Options", term, meaning
