"""The keys of every results.json, from their schemas."""

import ast
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel

from docs.tools.reference.markdown import prose, table
from docs.tools.reference.source import attributes, definition
from fedapnea.client.scoring.summary import NightSummary
from fedapnea.server.runs import evaluation_results
from fedapnea.server.runs.results import RunResults
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.simulation.comparison.results import Results
from fedapnea.simulation.evaluation.results import EvaluationResults
from fedapnea.simulation.studies.framework.results import StudyResults
from fedapnea.simulation.train.results import TrainingResults

_FILES: dict[str, type] = {
    "simulate": Results,
    "train": TrainingResults,
    "evaluate": EvaluationResults,
    "study": StudyResults,
    "server train": RunResults,
    "server evaluate": evaluation_results.FederatedEvaluation,
    "score": NightSummary,
}
_INTRODUCTION = (
    "These are the keys of each command's `results.json`, and of each record in `score`'s `summary.json`. "
    "A figure that is undefined, such as the sensitivity of a night without apnea, is `null`. A key that "
    "recurs is explained where it first appears, and the [glossary](../glossary.md) has the abbreviations."
)
_WORDS = {bool: "true or false", int: "integer", float: "number", str: "text"}


class _Page:
    """Describes each schema once, under the first command that writes it."""

    def __init__(self) -> None:
        self._headings: dict[type, str] = {schema: command for command, schema in _FILES.items()}
        self._waiting: list[type] = []
        self._command = ""

    def section(self, command: str) -> Iterator[str]:
        self._command = command
        yield f"## {command}"
        yield from self._describe(_FILES[command])
        while self._waiting:
            schema = self._waiting.pop(0)
            yield f"### {self._headings[schema]}"
            yield from self._describe(schema)

    def _describe(self, schema: type) -> Iterator[str]:
        texts = attributes(schema)
        yield from prose(ast.get_docstring(definition(schema)) or "")
        rows = [
            (f"`{key}`", self._in_words(kind), texts[name].docstring) for name, key, kind in _fields(schema)
        ]
        yield table(("Key", "Value", "Meaning"), rows)

    def _in_words(self, kind: Any) -> str:
        origin, parts = get_origin(kind), get_args(kind)
        if origin is Annotated:
            return self._in_words(parts[0])
        if origin is Literal:
            return " or ".join(f"`{part}`" for part in parts)
        if origin in (Union, UnionType):
            return " or ".join(self._in_words(part) for part in parts if part is not NoneType)
        if origin in (list, tuple):
            return f"list of {self._in_words(parts[0])}"
        if origin is dict:
            return f"map of {self._in_words(parts[1])}"
        if kind is JobSettings:
            return "the flags of `server train`"
        if isinstance(kind, type) and (issubclass(kind, BaseModel) or is_dataclass(kind)):
            return self._link(kind)
        return _WORDS.get(kind, "value")

    def _link(self, schema: type) -> str:
        if schema not in self._headings:
            name = schema.__name__
            self._headings[schema] = f"{name} of {self._command}" if name in self._headings.values() else name
            self._waiting.append(schema)
        heading = self._headings[schema]
        return f"[{heading}](#{heading.lower().replace(' ', '-')})"


def page() -> Iterator[str]:
    yield from ("# Keys of the JSON files", _INTRODUCTION)
    writer = _Page()
    for command in _FILES:
        yield from writer.section(command)


def _fields(schema: Any) -> list[tuple[str, str, Any]]:
    """Return each field's name, its key in the file and its type."""
    if is_dataclass(schema):
        kinds = get_type_hints(schema)
        return [(field.name, field.name, kinds[field.name]) for field in fields(schema)]
    return [(name, field.alias or name, field.annotation) for name, field in schema.model_fields.items()]
