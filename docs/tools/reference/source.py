"""What only the source holds: the docstrings of attributes, and signatures as they are written."""

import ast
import inspect
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, cast

import fedapnea

_PACKAGE = Path(fedapnea.__file__).parent


class Attribute(NamedTuple):
    declaration: str
    docstring: str


def module_docstring(name: str) -> str:
    """Read it without importing the module, which may need an extra."""
    return ast.get_docstring(_parse(name)) or ""


def definition(item: Any) -> ast.ClassDef | ast.FunctionDef:
    found = (node for node in _parse(item.__module__).body if getattr(node, "name", None) == item.__name__)
    return cast(ast.ClassDef | ast.FunctionDef, next(found))


def attributes(owner: type) -> dict[str, Attribute]:
    """Return each attribute of a class, and of its bases in this package."""
    found: dict[str, Attribute] = {}
    for base in reversed(owner.__mro__):
        if base.__module__.startswith("fedapnea"):
            for node, after in pairwise([*definition(base).body, None]):
                if node and (name := _assigned_name(node)):
                    inherited = found[name].docstring if name in found else ""
                    found[name] = Attribute(ast.unparse(node), _text(after) or inherited)
    return found


@cache
def _parse(module: str) -> ast.Module:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return ast.parse(file.read_text(encoding="utf-8"))


def _assigned_name(node: ast.stmt) -> str | None:
    match node:
        case ast.AnnAssign(target=ast.Name(id=name)) | ast.Assign(targets=[ast.Name(id=name)]):
            return name
    return None


def _text(node: ast.stmt | None) -> str:
    match node:
        case ast.Expr(value=ast.Constant(value=str(text))):
            return inspect.cleandoc(text)
    return ""
