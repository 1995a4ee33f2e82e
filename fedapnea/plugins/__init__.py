"""All that a model, a strategy or a reader of your own may build on. See docs/guides/plugins.md."""

from fedapnea.client.io.plugins import Reader
from fedapnea.plugins.contract import check_model, check_reader, check_strategy
from fedapnea.plugins.registration import register
from fedapnea.server.strategies import Strategy
from fedapnea.server.strategies.inputs import AggregationInput
from fedapnea.shared.core.events import Events, Reference
from fedapnea.shared.core.plugins import PluginError
from fedapnea.shared.core.recording import Channels, Recording, Signal
from fedapnea.shared.models.plugin import Model
from fedapnea.shared.samplers.crops import CropSampler
from fedapnea.shared.samplers.examples import Batch, Example, LabelledNight, Sampler
from fedapnea.shared.samplers.segments import SegmentSampler

__all__ = [
    "AggregationInput",
    "Batch",
    "Channels",
    "CropSampler",
    "Events",
    "Example",
    "LabelledNight",
    "Model",
    "PluginError",
    "Reader",
    "Recording",
    "Reference",
    "Sampler",
    "SegmentSampler",
    "Signal",
    "Strategy",
    "check_model",
    "check_reader",
    "check_strategy",
    "register",
]
