import ast
import inspect
from pathlib import Path

import fedapnea


def test_an_editor_is_told_of_every_public_name():
    tree = ast.parse(Path(fedapnea.__file__).read_text())
    (block,) = [node for node in tree.body if isinstance(node, ast.If)]
    told = {alias.asname: line.module for line in block.body for alias in line.names}
    assert told == fedapnea._EXPORTS


def test_every_public_function_has_types_and_a_docstring():
    for function in filter(inspect.isfunction, (getattr(fedapnea, name) for name in fedapnea.__all__)):
        signature = inspect.signature(function)
        assert function.__doc__, function
        assert signature.return_annotation is not signature.empty, function
        assert all(parameter.annotation is not signature.empty for parameter in signature.parameters.values())
