"""The pieces of a page. A page is a sequence of them."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence

_SECTION = re.compile(r"(\w[\w ]*):\n((?: .*\n?)+)")
_NAME = re.compile(r"^([*a-z_, ]+): ")


def one_line(text: str) -> str:
    return " ".join(text.split())


def code_block(language: str, code: str) -> str:
    return f"```{language}\n{code.strip()}\n```"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A last column that is empty throughout is left out."""
    body = list(rows)
    width = len(header) - (not any(row[-1] for row in body))
    lines = [line[:width] for line in (header, ["---"] * width, *body)]
    return "\n".join(f"| {' | '.join(_cell(text) for text in line)} |" for line in lines)


def prose(docstring: str, language: str = "python") -> Iterator[str]:
    """Yield a docstring's paragraphs, with its examples as code and its other sections as lists."""
    for paragraph in docstring.replace("\b\n", "").split("\n\n"):
        if paragraph.startswith("Example"):
            yield code_block(language, textwrap.dedent(paragraph.partition(":")[2]))
        elif section := _SECTION.fullmatch(paragraph):
            yield f"{section[1]}:"
            items = re.split(r"\n(?=\S)", textwrap.dedent(section[2]).strip())
            yield "\n".join("- " + _NAME.sub(r"`\1`: ", one_line(item)) for item in items)
        elif paragraph.startswith("- "):
            yield "\n".join(f"- {one_line(item)}" for item in re.split(r"(?m)^- ", paragraph)[1:])
        elif paragraph.startswith(" "):
            yield code_block("text", textwrap.dedent(paragraph))
        else:
            yield one_line(paragraph)


def _cell(text: str) -> str:
    return one_line(text).replace("|", r"\|")
