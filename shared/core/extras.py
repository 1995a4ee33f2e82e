"""Optional packages, which only a study, an export or one option needs."""

from importlib.util import find_spec

from fedapnea.shared.core.errors import InputError


def is_installed(*modules: str) -> bool:
    return all(find_spec(module) for module in modules)


def require(purpose: str, *modules: str, extra: str = "papers") -> None:
    """Say what to install if one of the modules is missing. None of them is imported."""
    if missing := [module for module in modules if not is_installed(module)]:
        raise InputError(
            f"{purpose} needs {' and '.join(missing)}. Add it with: pip install 'fedapnea[{extra}]'"
        )
