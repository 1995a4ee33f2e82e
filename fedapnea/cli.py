"""The `fedapnea` command."""

import gc
import signal
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from fedapnea.help import Command
from fedapnea.shared.core.errors import FedapneaError, InputError

COMMANDS = (
    *("score", "demo", "simulate", "train", "evaluate", "study"),
    *("synth", "fetch", "inspect", "align", "label", "export"),
)
"""Each is the function of that name in the module of that name, under `fedapnea.commands`."""
GROUPS = ("server", "site")
"""The same, for commands that have commands of their own."""

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="rich"
)
for _name in COMMANDS:
    app.command(_name, cls=Command)(getattr(import_module(f"fedapnea.commands.{_name}"), _name))
for _name in GROUPS:
    app.add_typer(getattr(import_module(f"fedapnea.commands.{_name}"), _name), name=_name)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"fedapnea {version('fedapnea')}")
        raise typer.Exit


@app.callback(epilog="Example: fedapnea demo --out runs/demo")
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Train sleep-apnea detectors across hospitals without sharing a recording."""


def _exempt_imports_from_collection() -> None:
    """Keep the garbage collector from searching the libraries again and again, a fifth of a short command."""
    modules = 0

    def freeze(phase: str, _: object) -> None:
        nonlocal modules
        if phase == "stop" and len(sys.modules) > modules:
            modules = len(sys.modules)
            gc.freeze()

    gc.callbacks.append(freeze)


def main() -> None:
    _exempt_imports_from_collection()
    # A polite kill unwinds like Ctrl-C, so that child processes and partial output are cleaned up.
    # SIGINT is set too, because a shell starts its background jobs with it ignored.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    try:
        app(prog_name="fedapnea")
    except FedapneaError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:  # A full disk or a missing permission is not a bug to trace.
        typer.echo(f"Error: {error}", err=True)
        sys.exit(1)
