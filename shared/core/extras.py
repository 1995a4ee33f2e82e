"""The packages that only the published methods need."""

from importlib.util import find_spec

from fedapnea.shared.core.errors import InputError


def is_installed(*modules: str) -> bool:
    return all(find_spec(module) for module in modules)


def require(purpose: str, *modules: str) -> None:
    """Say what to install if one of the modules is missing. None of them is imported."""
    if missing := [module for module in modules if not is_installed(module)]:
        raise InputError(
            f"{purpose} needs {' and '.join(missing)}. Add it with: pip install 'fedapnea[papers]'"
        )
