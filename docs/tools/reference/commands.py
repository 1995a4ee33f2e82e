"""The commands and their flags, from the command line's own help."""

from collections import Counter
from collections.abc import Container, Iterator, Sequence
from typing import Any

from typer.main import get_command

from docs.tools.reference.markdown import prose, table
from fedapnea.cli import app
from fedapnea.help import ABBREVIATIONS

_INTRODUCTION = (
    "`--help` describes a command's usual flags, and `--help-all` the rest. The exit code is 2 for a mistake "
    "in the input, and 1 for another failure. Flags that several commands share are described once, "
    "[at the end](#shared-flags), and so are the [abbreviations](#abbreviations)."
)
_SHARED_BY = 3
Row = tuple[str, str]


def page() -> Iterator[str]:
    commands = dict(_leaves(get_command(app)))
    shared = _shared_rows([own for command in commands.values() for own in command.params])
    yield from ("# Commands", _INTRODUCTION)
    for name, command in commands.items():
        yield from _describe(name, command, shared)
    yield "## Shared flags"
    for group in dict.fromkeys(shared.values()):
        yield from (
            f"### {group}",
            table(("Flag", "Meaning"), (row for row in shared if shared[row] == group)),
        )
    yield from ("## Abbreviations", table(("Abbreviation", "Meaning"), ABBREVIATIONS.items()))


def _shared_rows(parameters: Sequence[Any]) -> dict[Row, str]:
    """Return the usual description of each common flag, with its heading in the help."""
    groups = {_row(own): group for own in parameters if (group := getattr(own, "rich_help_panel", None))}
    uses = Counter(row for row in map(_row, parameters) if row in groups)
    usual = {row[0]: row for row, count in reversed(uses.most_common()) if count >= _SHARED_BY}
    return {row: group for row, group in groups.items() if row in usual.values()}


def _leaves(command: Any, path: Sequence[str] = ()) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield " ".join(path), command
    for name, child in getattr(command, "commands", {}).items():
        yield from _leaves(child, (*path, name))


def _describe(name: str, command: Any, shared: Container[Row]) -> Iterator[str]:
    yield f"## {name}"
    yield from prose(command.help, "sh")
    parameters = sorted(command.params, key=lambda own: own.param_type_name != "argument")
    yield table(("Argument or flag", "Meaning"), [_row(own) for own in parameters if _row(own) not in shared])
    if names := [f"`{own.opts[0]}`" for own in parameters if _row(own) in shared]:
        yield f"It also takes these [shared flags](#shared-flags): {', '.join(names)}."


def _row(parameter: Any) -> Row:
    text = parameter.help or ""
    if parameter.param_type_name == "argument":
        return f"`{parameter.metavar}`", text
    if parameter.is_flag:
        return f"`{parameter.opts[0]}`", text
    if parameter.required:
        text += " Required."
    elif parameter.show_default and parameter.default not in (None, ""):
        text += f" Default: {parameter.default}."
    return f"`{parameter.opts[0]} {parameter.metavar or 'N'}`", text
