"""Making the user's own code known in this process."""

from torch import nn

from fedapnea.client.io.plugins import Reader, adapt_reader
from fedapnea.server.strategies import STRATEGIES, find_strategy
from fedapnea.shared.core.plugins import (
    MODEL_PLUGINS,
    READER_PLUGINS,
    STRATEGY_PLUGINS,
    Plugin,
    PluginError,
    is_reference,
)
from fedapnea.shared.models import MODELS
from fedapnea.shared.models.plugin import register_model


def register(source: object) -> str:
    """Make a model, a strategy or a reader known in this process and its workers, and return its name.

    `source` is the class or strategy itself, `file.py:Class` or `module:Class`. A reader is then used for
    the files that it claims, and model files that were trained with a model open.
    """
    if isinstance(source, str) and not is_reference(source):
        if source in (*MODELS, *MODEL_PLUGINS.names(), *STRATEGY_PLUGINS.names(), *READER_PLUGINS.names()):
            return source
        if source.endswith(".safetensors"):
            raise PluginError(f"{source} is a trained model, and not code. Give it as --model, or as --init.")
    plugin = Plugin.of(source)
    found = plugin.load()
    kind = found if isinstance(found, type) else type(found)
    if issubclass(kind, nn.Module):
        return register_model(source)
    if issubclass(kind, Reader):
        adapt_reader(plugin)
        return READER_PLUGINS.register(plugin)
    if isinstance(found, type):
        raise PluginError(f"{plugin} is neither a torch.nn.Module nor a fedapnea.plugins.Reader.")
    name = STRATEGY_PLUGINS.register(plugin, list(STRATEGIES))
    find_strategy(name)
    return name
