"""The Python API, from its signatures and docstrings."""

import ast
import inspect
from collections.abc import Iterator
from dataclasses import is_dataclass
from typing import Any

import fedapnea
from docs.tools.reference.markdown import code_block, one_line, prose, table
from docs.tools.reference.source import attributes, definition, module_docstring
from fedapnea import features, plugins

_INTRODUCTION = (
    "Only what this page names is public. Tables are pandas frames, and the [glossary](../glossary.md) "
    "explains the abbreviations. The `results` of a run have the keys of its [results.json](json.md)."
)
_FEATURES = (features.heart.heart_features, features.bed.bed_features, features.raw.write_raw_features)
_WIDTH = 88


def page() -> Iterator[str]:
    yield from ("# Python API", _INTRODUCTION)
    extensions = [getattr(plugins, name) for name in plugins.__all__]
    exported = [getattr(fedapnea, name) for name in sorted(fedapnea.__all__, key=str.swapcase)]
    returned = [
        inspect.signature(item, eval_str=True).return_annotation
        for item in filter(inspect.isfunction, exported)
    ]
    sections = {
        "fedapnea": exported,
        "What the functions return": [
            kind for kind in dict.fromkeys(returned) if is_dataclass(kind) and kind not in extensions
        ],
        "fedapnea.plugins": [item for item in extensions if item not in exported],
        "fedapnea.features": _FEATURES,
    }
    for heading, items in sections.items():
        yield f"## {heading}"
        if heading.startswith("fedapnea."):
            yield from prose(module_docstring(heading))
        for item in items:
            yield from _describe(item)
    yield "## fedapnea.flower"
    yield from prose(module_docstring("fedapnea.flower"))


def _describe(item: Any) -> Iterator[str]:
    node = definition(item)
    yield f"### {item.__name__}"
    if isinstance(node, ast.FunctionDef):
        yield code_block("python", _signature(node))
    yield from prose(ast.get_docstring(node) or "")
    if isinstance(node, ast.ClassDef) and (members := list(_members(item, node))):
        yield table(("Member", "Meaning"), members)


def _members(owner: type, node: ast.ClassDef) -> Iterator[tuple[str, str]]:
    for name, (declaration, text) in attributes(owner).items():
        if not name.startswith("_"):
            plain = declaration.partition(" = field(")[0]
            yield f"`{plain.replace(' | ', ' or ')}`", text  # A bar in a table's code is not portable.
    for method in node.body:
        if isinstance(method, ast.FunctionDef) and not method.name.startswith("_"):
            names = [argument.arg for argument in method.args.args if argument.arg not in ("self", "cls")]
            is_property = any("property" in ast.unparse(mark) for mark in method.decorator_list)
            call = "" if is_property else f"({', '.join(names)})"
            yield f"`{method.name}{call}`", one_line(ast.get_docstring(method) or "")


def _signature(node: ast.FunctionDef) -> str:
    given = node.args
    defaults = [None] * (len(given.args) - len(given.defaults)) + given.defaults
    parameters = [*map(_parameter, given.args, defaults)]
    if given.kwonlyargs:
        parameters += ["*", *map(_parameter, given.kwonlyargs, given.kw_defaults)]
    if given.kwarg:
        parameters.append(f"**{given.kwarg.arg}")
    end = f") -> {ast.unparse(node.returns)}" if node.returns else ")"
    if len(short := f"{node.name}({', '.join(parameters)}{end}") <= _WIDTH:
        return short
    return "\n".join([f"{node.name}(", *(f"    {text}," for text in parameters), end])


def _parameter(argument: ast.arg, default: ast.expr | None) -> str:
    return ast.unparse(argument) + (f" = {ast.unparse(default)}" if default else "")
