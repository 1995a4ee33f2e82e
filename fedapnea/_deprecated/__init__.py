"""The imports that the manual of release 0.2 showed, such as `from shared.views import bed`.

`fedapnea-deprecated.pth` puts the folder `path` on `sys.path`. Its `shared` and `simulation` have no
`__init__.py`, and Python takes such a namespace package only when no module of that name is anywhere on the
path. A user's own therefore always wins.
"""

import warnings
from types import ModuleType


def deprecated_names(module: ModuleType, old: str, instead: str, **renamed: object) -> dict[str, object]:
    """Warn whoever imports `old`, and return the names that it is to have."""
    warnings.warn(f"{old} is deprecated. Use: {instead}", DeprecationWarning, stacklevel=3)
    return {name: value for name, value in vars(module).items() if not name.startswith("_")} | renamed
