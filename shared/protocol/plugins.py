"""What a site checks before it imports a plug-in that a server has named.

A message holds a plug-in's name and version, and cannot spell a module. Reading one imports nothing.
"""

from collections.abc import Collection, Iterator

from pydantic import BaseModel

from fedapnea.shared.core.errors import PolicyError
from fedapnea.shared.core.plugins import MODEL_PLUGINS, STRATEGY_PLUGINS, PluginError, Registry
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.protocol.messages import Compare
from fedapnea.shared.protocol.settings import BUILT_IN_STRATEGIES, JobSettings


def check_plugins(request: BaseModel, allowed: Collection[str]) -> None:
    """Refuse a request that names a plug-in, unless that version is installed and the policy allows it."""
    for name, version in named_models(request):
        if name not in MODELS:
            _check(MODEL_PLUGINS, name, version, allowed)
            try:
                MODELS[name]
            except PluginError as error:  # Its text may hold a path.
                raise PolicyError(f"its copy of the plug-in {name} does not work.") from error
    # A strategy runs at the server. A site meets one only when it repeats the job alone.
    if isinstance(request, Compare) and (name := request.settings.strategy) not in BUILT_IN_STRATEGIES:
        _check(STRATEGY_PLUGINS, name, request.settings.plugin_versions.get(name), allowed)


def require_installed(settings: JobSettings) -> None:
    """Refuse at the server what no site could run, and what a resumed run could not find again."""
    named = {
        settings.ecg_model: MODEL_PLUGINS,
        settings.bcg_model: MODEL_PLUGINS,
        settings.strategy: STRATEGY_PLUGINS,
    }
    for name, registry in named.items():
        if name in settings.plugin_versions and not registry.installed(name):
            raise PluginError(
                f"{name} is not installed, and a server sends no code. Make it a package with an entry point "
                f"in fedapnea.{registry.kind} (see docs/guides/plugins.md), install it, and give its name."
            )


def _check(registry: Registry, name: str, version: str | None, allowed: Collection[str]) -> None:
    if name not in allowed:  # First, so that a server cannot list what a site has installed.
        raise PolicyError(f"the plug-in {name} is not among its allowed_plugins.")
    try:
        plugin = registry.installed(name)
    except PluginError as error:
        raise PolicyError(f"several of its packages install a plug-in called {name}.") from error
    if plugin is None:
        raise PolicyError(f"it has not installed the plug-in {name}.")
    if plugin.version != version:
        raise PolicyError(f"it has version {plugin.version} of {name}, and the server has {version}.")


def named_models(part: object) -> Iterator[tuple[str, str | None]]:
    """Yield the name and version of each model, however deep in a request it is named."""
    if isinstance(part, Architecture):
        yield part.name, part.version
    elif isinstance(part, JobSettings):
        yield from ((name, part.plugin_versions.get(name)) for name in (part.ecg_model, part.bcg_model))
    elif isinstance(part, BaseModel | dict | tuple | list):
        fields = dict(part) if isinstance(part, BaseModel) else part
        for value in fields.values() if isinstance(fields, dict) else fields:
            yield from named_models(value)
