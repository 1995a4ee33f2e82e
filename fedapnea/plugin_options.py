"""The flag that names the user's own code. It registers that code, so a command ignores its value."""

from typing import Annotated

import typer


def _register(references: list[str] | None) -> list[str] | None:
    for reference in references or ():
        from fedapnea.plugins import register

        register(reference)
    return references


_HELP = "Your own reader, or the class that a model file was trained with. May be repeated."
Plugin = Annotated[
    list[str] | None, typer.Option("--plugin", metavar="FILE.py:Class", callback=_register, help=_HELP)
]
ModelPlugin = Annotated[
    list[str] | None,
    typer.Option(
        "--plugin", "--ecg-model", "--bcg-model", metavar="FILE.py:Class", callback=_register, help=_HELP
    ),
]
"""For commands that open a model file, where the flag that trained it serves too."""
