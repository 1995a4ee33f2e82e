"""Finding and loading other people's models, strategies and readers.

A plug-in is installed, as an entry point, or is registered by the user in this process. Either way it has a
name, and only names are stored or sent. Listing plug-ins imports none of them.
"""

import hashlib
import importlib
import pickle
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any, Literal

from pydantic import Field

from fedapnea.shared.core.errors import InputError

Kind = Literal["models", "strategies", "readers"]
Version = Annotated[str, Field(pattern=r"^[A-Za-z0-9.+!_-]{1,64}$")]
LOCAL = "local"
"""The version of a plug-in that is not installed. That of a file adds its checksum."""
_REFERENCE = re.compile(r"(.+\.py|[\w.]+):[\w.]+")


class PluginError(InputError):
    """A plug-in is missing, clashes with another, or does not keep to its contract."""


@dataclass(frozen=True)
class Plugin:
    """How to load a plug-in, in this process or in a worker."""

    target: str
    """`module:name` or `/path/to/file.py:name`. For an object from Python, only its name."""
    version: str
    package: str | None = None
    """The distribution that installed it."""
    search_path: tuple[str, ...] = field(default=(), repr=False)
    pickled: bytes | None = field(default=None, repr=False)

    def __str__(self) -> str:
        return f"{self.target} of {self.package} {self.version}" if self.package else self.target

    @property
    def object_name(self) -> str:
        return re.split(r"[:.]", self.target)[-1]

    @property
    def digest(self) -> str:
        """Changes with the code, as far as that can be seen without running it."""
        return hashlib.sha256(
            f"{self.object_name} {self.version}".encode() + (self.pickled or b"")
        ).hexdigest()

    @classmethod
    def of(cls, source: object) -> "Plugin":
        """Describe what a user named: `module:Class`, `file.py:Class`, or the object itself."""
        if isinstance(source, str):
            return _from_reference(source)
        import cloudpickle  # Unlike pickle, it carries a class from a script or a notebook to a worker.

        name = getattr(source, "__name__", type(source).__name__)
        try:
            pickled = cloudpickle.dumps(source)
        except Exception as error:
            raise PluginError(
                f"{name} cannot be sent to a worker process ({describe(error)}). "
                f"Put it in a file, and name it as file.py:{name}."
            ) from error
        return cls(name, LOCAL, None, tuple(str(Path(folder).absolute()) for folder in sys.path), pickled)

    def load(self) -> Any:
        return _load(self)


_registered: dict[Kind, dict[str, Plugin]] = {"models": {}, "strategies": {}, "readers": {}}


@dataclass(frozen=True)
class Registry:
    """The plug-ins of one kind. They never replace what is built in."""

    kind: Kind

    def names(self) -> list[str]:
        return sorted({*_registered[self.kind], *(point.name for point in _entry_points(self.kind))})

    def find(self, name: str) -> Plugin | None:
        return _registered[self.kind].get(name) or self.installed(name)

    def installed(self, name: str) -> Plugin | None:
        found = [
            Plugin(f"{point.module}:{point.attr or ''}", point.dist.version, point.dist.name)
            for point in _entry_points(self.kind)
            if point.name == name and point.dist
        ]
        if len(found) > 1:
            packages = " and ".join(sorted(str(plugin.package) for plugin in found))
            raise PluginError(f"{packages} each install a plug-in called {name}. Uninstall one of them.")
        if found and not re.fullmatch(r"[a-z0-9-]{1,40}", name):
            raise PluginError(
                f"{found[0].package} calls its plug-in {name!r}. A name has at most 40 lower-case letters, "
                "digits and hyphens: rename the entry point."
            )
        return found[0] if found else None

    def register(self, plugin: Plugin, built_in: Sequence[str] = (), suffix: str = "") -> str:
        """Return the plug-in's name: `tiny-net` for `TinyNet`, or `my-tiny-net` if that is taken.

        It replaces an earlier one of that name, as a class that is defined again in a notebook does.
        """
        words = re.findall(r"[A-Z]+(?![a-z])\d*|[A-Z]?[a-z]+\d*|\d+", plugin.object_name)
        name = ("-".join(words).lower()[:32] or "plugin") + suffix
        if name in built_in or any(point.name == name for point in _entry_points(self.kind)):
            name = f"my-{name}"
        _registered[self.kind][name] = plugin
        return name


MODEL_PLUGINS, STRATEGY_PLUGINS, READER_PLUGINS = map(Registry, _registered)


def is_reference(source: object) -> bool:
    """Whether a setting is the user's code, or says where that is, and is not a name."""
    return ":" in source or source.endswith(".py") if isinstance(source, str) else source is not None


def registrations() -> bytes:
    """Return what the user has registered, for `restore_registrations` in a worker of the same run."""
    return pickle.dumps(_registered)


def restore_registrations(content: bytes) -> None:
    for kind, plugins in pickle.loads(content).items():
        _registered[kind].update(plugins)


def describe(error: BaseException) -> str:
    """Return an error of a plug-in's code in one line."""
    first_line = str(error).strip().partition("\n")[0].rstrip(".")
    return f"{type(error).__name__}: {first_line}" if first_line else type(error).__name__


def _entry_points(kind: Kind) -> list[EntryPoint]:
    return _scan(kind, tuple(sys.path))


@cache
def _scan(kind: Kind, search_path: tuple[str, ...]) -> list[EntryPoint]:
    """Reading every distribution's metadata is slow, so it is done once for each `sys.path`."""
    return list(entry_points(group=f"fedapnea.{kind}"))


def _from_reference(reference: str) -> Plugin:
    if not _REFERENCE.fullmatch(reference):
        raise PluginError(f"{reference} does not name a class. Write it as file.py:Class or module:Class.")
    module, _, name = reference.rpartition(":")
    file = Path(module if module.endswith(".py") else f"{module}.py").expanduser().absolute()
    if file.is_file():
        return Plugin(f"{file}:{name}", _file_version(file), None, (str(file.parent),))
    if module.endswith(".py"):
        raise PluginError(f"{module} is not a file. Check the path.")
    search_path = tuple(str(Path(folder).absolute()) for folder in ("", *sys.path))
    with _importing(reference, search_path):
        source = importlib.import_module(module).__file__
    return Plugin(reference, _file_version(Path(source)) if source else LOCAL, None, search_path)


def _file_version(file: Path) -> str:
    return f"{LOCAL}+{hashlib.sha256(file.read_bytes()).hexdigest()[:12]}"


@cache
def _load(plugin: Plugin) -> Any:
    where, _, name = plugin.target.rpartition(":")
    with _importing(str(plugin), plugin.search_path):
        if plugin.pickled:
            return pickle.loads(plugin.pickled)
        is_file = where.endswith(".py") and not plugin.package
        module = _run_file(Path(where), plugin.version) if is_file else importlib.import_module(where)
        return attrgetter(name)(module) if name else module


@cache
def _run_file(file: Path, version: str) -> ModuleType:
    """The module gets a name of its own, since the file may be called client.py, or types.py."""
    name = f"{file.stem}_{hashlib.sha256(bytes(file)).hexdigest()[:8]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(file)
    exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    return module


@contextmanager
def _importing(what: str, search_path: Sequence[str]) -> Iterator[None]:
    """The user's folders come first during the import. Then they go last, where they hide nothing."""
    new = [folder for folder in dict.fromkeys(search_path) if folder not in sys.path]
    sys.path[:0] = new
    importlib.invalidate_caches()
    try:
        with redirect_stdout(sys.stderr):  # --json promises one object on stdout.
            yield
    except (Exception, SystemExit) as error:
        raise PluginError(f"The plug-in {what} cannot be loaded: {describe(error)}.") from error
    finally:
        sys.path[:] = [*(folder for folder in sys.path if folder not in new), *new]
