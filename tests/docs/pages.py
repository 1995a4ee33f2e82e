"""The manual's pages, and the code in them."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

from typer.main import get_command

from fedapnea.cli import app

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = sorted(
    [*ROOT.glob("*.md"), *DOCS.rglob("*.md"), *ROOT.glob("deploy/*.md"), *ROOT.glob("examples/*/*.md")]
)
COMMAND_LINE = get_command(app)
_BLOCK = re.compile(r"(?:Save this as `(\S+)`:\n\n)?^```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)


@dataclass(frozen=True)
class Block:
    save_as: str
    language: str
    code: str

    @property
    def commands(self):
        lines = self.code.replace("\\\n", "").splitlines() if self.language == "sh" else []
        return [words for line in lines if (words := shlex.split(line, comments=True))]


def blocks(page):
    return [Block(*found) for found in _BLOCK.findall(page.read_text(encoding="utf-8"))]


def prose(page):
    return _BLOCK.sub("", page.read_text(encoding="utf-8"))


def find_command(arguments):
    """Return the command that the words after `fedapnea` name, and the words that are left for it."""
    command = COMMAND_LINE
    while hasattr(command, "commands"):
        command, arguments = command.commands[arguments[0]], arguments[1:]
    return command, [word for word in arguments if word != "&"]


def flags_of(command):
    own = {flag for parameter in command.params for flag in parameter.opts}
    return own.union(*map(flags_of, getattr(command, "commands", {}).values()))
