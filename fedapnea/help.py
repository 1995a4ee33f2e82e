"""A command's help: the flags that most people need, with the others behind --help-all.

Typer has no second level of help.
"""

import inspect
import re
from functools import cached_property
from typing import Any, get_args

import typer
from rich.console import Console
from rich.panel import Panel
from rich.table import Table
from typer.core import TyperArgument, TyperCommand, TyperOption

ABBREVIATIONS = {
    "AHI": "apnea-hypopnea index",
    "BCG": "ballistocardiogram, a bed sensor's signal",
    "DCGAN": "deep convolutional generative adversarial network",
    "ECG": "electrocardiogram",
    "EDF": "European Data Format",
    "NCA": "neighbourhood component analysis",
    "ONNX": "Open Neural Network Exchange",
    "PPM": "parts per million",
    "RR": "from one heartbeat's R peak to the next",
    "UDF": "user-defined function, which turns an event into the labels of windows",
}
_MOST_FLAGS = 15
"""The help of a command with more flags describes only those that stand under no heading."""


class Command(TyperCommand):
    def __init__(self, *args: Any, **settings: Any) -> None:
        super().__init__(*args, **settings)
        # Typer keeps a docstring's line breaks, and newer Click drops the help that Typer gives an argument.
        paragraphs = (self.help or "").split("\n\n")
        self.help = "\n\n".join(text if "\b" in text else " ".join(text.split()) for text in paragraphs)
        declared = inspect.signature(settings["callback"], eval_str=True).parameters
        for own in self.params:
            if isinstance(own, TyperArgument):
                own.help = get_args(declared[str(own.name)].annotation)[1].help

    def get_params(self, ctx: Any) -> list[Any]:
        return [*super().get_params(ctx), *[self._help_all] * self._is_long]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        if not self._is_long:
            self._describe(ctx, formatter, self.params)
            return
        groups: dict[str | None, list[Any]] = {}
        for parameter in self.params:
            groups.setdefault(getattr(parameter, "rich_help_panel", None), []).append(parameter)
        self._describe(ctx, formatter, [*groups.pop(None), self._help_all])
        table = Table.grid(padding=(0, 2))
        for heading, options in groups.items():
            table.add_row(heading, " ".join(option.opts[0] for option in options))
        Console().print(Panel(table, title="More, which --help-all describes", title_align="left"))

    def _describe(self, ctx: Any, formatter: Any, parameters: list[Any]) -> None:
        """Print Typer's help for these parameters, and spell out the abbreviations in it."""
        texts = (self.help, *(f"{own.metavar} {own.help}" for own in parameters))
        words = set(re.findall(r"[A-Z]{2,}", " ".join(map(str, texts))))
        shown = TyperCommand(self.name, params=parameters, help=self.help, rich_markup_mode="rich")
        shown.epilog = " ".join(f"{word}: {text}." for word, text in ABBREVIATIONS.items() if word in words)
        shown.format_help(ctx, formatter)

    @property
    def _is_long(self) -> bool:
        return len(self.params) > _MOST_FLAGS

    @cached_property
    def _help_all(self) -> TyperOption:
        def show(ctx: Any, _: object, wanted: bool) -> None:
            if wanted:
                self._describe(ctx, ctx.make_formatter(), self.params)
                raise typer.Exit

        eager: dict[str, Any] = {"is_flag": True, "is_eager": True, "expose_value": False}
        return TyperOption(param_decls=["--help-all"], help="Describe every flag.", callback=show, **eager)
