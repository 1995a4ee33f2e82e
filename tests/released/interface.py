"""What the importable fedapnea offers, as plain data: commands, choices and the Python API.

Nothing here names an internal module or class, so the description outlives their renaming.
"""

import dataclasses
import enum
import inspect
import re
import typing
from functools import cache
from pathlib import Path

import typer
from pydantic import BaseModel

import fedapnea
from fedapnea.cli import app
from tests.released.commands import run

UNKNOWN = "no-such-name"
_PACKAGES = ("fedapnea", "simulation", "server", "client", "shared")
_LIBRARY_ATTRIBUTES = {*dir(BaseModel), *dir(Exception)}


def describe_commands(command=None, name="fedapnea"):
    """Return each command's parameters: an option under each of its flags, an argument under its place."""
    command = command or typer.main.get_command(app)
    arguments = [own for own in command.params if own.param_type_name == "argument"]
    options = [own for own in command.params if own.param_type_name == "option"]
    parameters = {f"argument {place}": own for place, own in enumerate(arguments, 1)}
    parameters |= {flag: own for own in options for flag in (*own.opts, *own.secondary_opts)}
    described = {name: {key: _describe_parameter(own) for key, own in parameters.items()}}
    for word, subcommand in getattr(command, "commands", {}).items():
        described |= describe_commands(subcommand, f"{name} {word}")
    return described


def _describe_parameter(parameter):
    default = None if parameter.required else parameter.default
    return {
        "type": parameter.type.name.removesuffix(" range"),
        "default": str(default) if isinstance(default, Path) else default,
        "required": parameter.required,
        "repeats": parameter.multiple or parameter.nargs == -1,
        "min": getattr(parameter.type, "min", None),
        "max": getattr(parameter.type, "max", None),
    }


def refusal(command, name):
    """Return what is said to a command that has `name` in place of its `?`. It must fail either way."""
    finished = run(*(name if word == "?" else word for word in command.split()))
    assert finished.code == 2, finished
    return finished.stderr


@cache  # Each release asks the same.
def listed_choices(command):
    """Return the names that are offered to someone who gives an unknown one."""
    message = refusal(command, UNKNOWN)
    assert UNKNOWN in message, f"`{command}` fails before it reads the name: {message}"
    listed = re.split(r"Choose from:|should be", message)[-1]
    return [word for word in re.findall(r"[\w-]+(?:\.\d[\w-]*)*", listed) if word != "or"]


@cache
def describe_api():
    """Return all that a caller can reach, by its path, such as `score().summary.ahi`."""
    described = {}
    for name in fedapnea.__all__:
        public = getattr(fedapnea, name)
        if inspect.isclass(public):
            bases = (base.__name__ for base in public.__mro__[1:])
            described[name] = {"bases": list(bases)}
        else:
            described |= _describe_function(name, public, ())
    for module in ("features", "flower", "plugins"):
        described |= {f"{module}.{name}": {} for name in getattr(fedapnea, module).__all__}
    for name in ("check_model", "check_reader", "check_strategy", "register"):
        described |= _describe_function(f"plugins.{name}", getattr(fedapnea.plugins, name), ())
    for name in fedapnea.plugins.__all__:
        if inspect.isclass(public := getattr(fedapnea.plugins, name)):  # Without what it has from PyTorch.
            own = {*vars(public), *getattr(public, "__annotations__", ())}
            described |= {f"plugins.{name}.{member}": {} for member in sorted(own) if member[0] != "_"}
    return described


def _describe_function(path, function, within):
    parameters = [
        {"name": own.name, "kind": own.kind.name, "default": _describe_default(own.default)}
        for own in inspect.signature(function).parameters.values()
    ]
    described = {path: {"parameters": parameters}}
    hints = _hints(function)
    if not within and "rules" in hints:  # A caller writes the keys of these two.
        described |= _describe_type(f"{path}(rules)", hints["rules"], within)
    if not within and "settings" in hints:
        (keys,) = typing.get_args(hints["settings"])
        described |= {f"{path}({key})": {} for key in keys.__annotations__}
    return described | _describe_type(f"{path}()", hints.get("return"), within)


def _describe_default(default):
    if default is inspect.Parameter.empty:
        return "required"
    return "a function" if callable(default) else repr(default)


def _describe_type(path, hint, within):
    """A container's items are described as if they were the container. `within` are the classes above."""
    described = {}
    for inner in typing.get_args(hint):
        described |= _describe_type(path, inner, within)
    if not inspect.isclass(hint) or hint.__module__.partition(".")[0] not in _PACKAGES or hint in within:
        return described
    if issubclass(hint, enum.Enum):  # The rest of its attributes are Python's own.
        return described | {f"{path}.{name}": {} for name in hint.__members__}
    within = (*within, hint)
    fields = _fields(hint)
    for name in sorted({*fields, *dir(hint)} - _LIBRARY_ATTRIBUTES):
        if name.startswith("_"):
            continue
        member, place = inspect.getattr_static(hint, name, None), f"{path}.{name}"
        if name in fields:
            described |= {place: {}} | _describe_type(place, fields[name], within)
        elif isinstance(member, property):
            described |= {place: {}} | _describe_type(place, _hints(member.fget).get("return"), within)
        elif inspect.isroutine(getattr(hint, name)):
            described |= _describe_function(place, getattr(hint, name), within)
        else:
            described[place] = {}
    return described


def _fields(cls):
    if issubclass(cls, BaseModel):
        return {name: field.annotation for name, field in cls.model_fields.items()}
    return _hints(cls) if dataclasses.is_dataclass(cls) or issubclass(cls, tuple) else {}


def _hints(annotated):
    try:
        return typing.get_type_hints(annotated)
    except NameError:  # A type that is imported only for the type checker.
        return dict(annotated.__annotations__)
