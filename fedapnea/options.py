"""A command's options: those of `fedapnea.flags` by `takes_flags`, and a few that are no settings."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_type_hints

import typer
from typer.models import OptionInfo

from fedapnea.flags import Flag, Group
from fedapnea.shared.core.errors import InputError

F = TypeVar("F", bound=Callable[..., None])


def takes_flags(
    *, first: Sequence[str] = (), only: Collection[str] = (), defaults: Mapping[str, str] | None = None
) -> Callable[[F], F]:
    """Show Typer a command's `**flags: Unpack[SomeFlags]` as an option for each key, or for `only` some.

    `first` names the options that most people need, and the rest go under their headings. `defaults` names
    the flags that this command leaves at None, each with the default that its help should state.
    """

    def declare(command: F) -> F:
        *parameters, rest = inspect.signature(command, eval_str=True).parameters.values()
        (keys,) = get_args(rest.annotation)
        for name, hint in get_type_hints(keys, include_extras=True).items():
            kind, flag = get_args(hint)
            if defaults and name in defaults:
                flag = replace(flag, default=defaults[name], value=None)
            if name in only or not only:
                parameters.append(_parameter(name, kind, flag))
        if first:
            parameters = _under_headings(parameters, first)
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return command

    return declare


def option(metavar: str, text: str, group: Group | None = None) -> Any:
    """Declare an option whose help states its own default."""
    return typer.Option(metavar=metavar, help=text, show_default=False, rich_help_panel=group)


def _parameter(name: str, kind: object, flag: Flag) -> inspect.Parameter:
    """Typer reads switches, numbers and paths. All else is text, which the settings check."""
    read_as = next((own for own in (bool, int, float, Path) if own in (kind, *get_args(kind))), str)
    low, high = flag.limits or (None, None)

    def parse(given: Any) -> object:
        return flag.parse(given) if flag.parse and given is not None else given

    declared = typer.Option(
        "--" + name.replace("_", "-"),
        metavar=flag.metavar,
        help=f"{flag.help} Default: {flag.default}." if flag.default else flag.help,
        show_default=False,
        rich_help_panel=flag.group,
        min=low,
        max=high,
        callback=parse if flag.parse else None,
    )
    default, annotation = False if read_as is bool else flag.value, Annotated[read_as, declared]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _under_headings(parameters: Sequence[inspect.Parameter], first: Sequence[str]) -> list[inspect.Parameter]:
    """Typer shows its panels in the order in which it meets them."""
    groups: dict[str | None, list[inspect.Parameter]] = {group: [] for group in (None, *Group)}
    by_name = {own.name: own.replace(kind=own.KEYWORD_ONLY) for own in parameters}
    for name in dict.fromkeys([*first, *by_name]):
        kind, declared = get_args(by_name[name].annotation)
        declared = copy(declared)  # Other commands share it.
        if isinstance(declared, OptionInfo):
            declared.rich_help_panel = None if name in first else declared.rich_help_panel or Group.RUNNING
        groups[declared.rich_help_panel].append(by_name[name].replace(annotation=Annotated[kind, declared]))
    return [parameter for group in groups.values() for parameter in group]


def _apply_config(context: typer.Context, path: Path | None) -> Path | None:
    """Make the file's settings the command's defaults, so that flags win."""
    if path is None:
        return None
    from fedapnea.shared.storage.text import read_toml

    parameters = {
        flag.removeprefix("--"): parameter
        for parameter in context.command.params
        for flag in parameter.opts
        if flag.startswith("--") and flag != "--config"
    }
    defaults: dict[str, object] = {}
    for key, value in read_toml(path).items():
        if (parameter := parameters.get(key.lower().replace("_", "-"))) is None:
            choices = ", ".join(parameters)
            raise InputError(f"{path} sets {key!r}, which is not a setting. Choose from: {choices}.")
        # As text, a value is checked exactly as its flag is: 2.5 rounds is an error, not 2 rounds.
        texts = [*map(str, value)] if isinstance(value, list) else [str(value)]
        defaults[str(parameter.name)] = texts if parameter.multiple else ",".join(texts)
    context.default_map = defaults
    return path


def _register(references: list[str] | None) -> list[str] | None:
    for reference in references or ():
        from fedapnea.plugins import register

        register(reference)
    return references


def _plugin(*aliases: str) -> Any:
    text = "Your own reader, or the class that a model file was trained with. May be repeated."
    text += f" Also called {' and '.join(aliases)}." * bool(aliases)
    return typer.Option(
        "--plugin",
        *aliases,
        metavar="FILE.py:Class",
        callback=_register,
        help=text,
        rich_help_panel=Group.READING,
    )


# These three act through their callbacks, so a command ignores their values.
Plugin = Annotated[list[str] | None, _plugin()]
ModelPlugin = Annotated[list[str] | None, _plugin("--ecg-model", "--bcg-model")]
"""For commands that open a model file, where the flag that trained it serves too."""
Config = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE.toml",
        callback=_apply_config,
        is_eager=True,
        help="Read settings from a file, with the flags' names as keys. Flags win.",
    ),
]

Data = Annotated[list[Path], typer.Argument(metavar="DATA...", help="Folders of recordings.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Replace an existing result.")]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=256, help="Nights at a time. Default: one a core, up to 8."),
]
Seed = Annotated[
    int, typer.Option(metavar="N", min=0, max=2**31, help="The same seed gives the same result.")
]
Init = Annotated[
    list[str] | None,
    option("MODEL", "Fine-tune this model file, or `shipped`. Once for each task.", Group.TRAINING),
]
Test = Annotated[
    list[Path] | None,
    option("DATA", "Test on this folder, in place of folds. May be repeated.", Group.DESIGN),
]
Tensorboard = Annotated[Path | None, option("DIR", "Write the curves for TensorBoard here.")]
Cache = Annotated[Path | None, option("DIR", "Keep prepared nights here for the next run.")]
