"""The feature sets of the published ECG models, by name."""

from collections.abc import Sequence

from fedapnea.shared.core.arrays import Float32Array
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.numbers import plural
from fedapnea.shared.core.recording import Recording
from fedapnea.shared.core.traits import Traits
from fedapnea.shared.features.modes import modes_features
from fedapnea.shared.features.names import FeatureSet
from fedapnea.shared.features.tachogram import tachogram_features
from fedapnea.shared.features.variability import hrv_features, seven_features
from fedapnea.shared.features.waveform import waveform_features
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats


def published_features(name: FeatureSet, recording: Recording, heartbeats: Heartbeats) -> Float32Array:
    match name, recording.ecg:
        case "features", _:
            return seven_features(heartbeats, recording.traits)
        case "hrv", _:
            return hrv_features(heartbeats)
        case "tachogram", _:
            return tachogram_features(heartbeats)
        case _, None:
            raise no_waveform(recording.name)
        case "waveform", ecg:
            return waveform_features(ecg, heartbeats)
        case "modes", ecg:
            return modes_features(waveform_features(ecg, heartbeats))
    raise ValueError(f"No published ECG model reads the {name} feature set.")


def trait_warnings(name: FeatureSet, nights: Sequence[Traits]) -> list[str]:
    unknown = sum(not traits.known for traits in nights)
    if name != "features" or not unknown:
        return []
    return [
        f"The model reads age and sex, and for {plural(unknown, 'night')} a middle value stands in. "
        "Give them in the columns age and sex (F or M) of subjects.csv."
    ]


def no_waveform(record: str) -> InputError:
    return InputError(
        f"The model reads the ECG's waveform, and {record} has only beat times. Add its signal file, or "
        "choose a model that reads beats, such as multitask or lenet5."
    )
