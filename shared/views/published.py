"""The views of the published ECG models, by name."""

from collections.abc import Sequence

from shared.arrays import Float32Array
from shared.errors import InputError
from shared.models import View
from shared.recording import Recording
from shared.report.numbers import plural
from shared.signals.heartbeats import Heartbeats
from shared.traits import Traits
from shared.views.modes import modes_view
from shared.views.tachogram import tachogram_view
from shared.views.variability import features_view, hrv_view
from shared.views.waveform import waveform_view


def published_view(name: View, recording: Recording, heartbeats: Heartbeats) -> Float32Array:
    match name, recording.ecg:
        case "features", _:
            return features_view(heartbeats, recording.traits)
        case "hrv", _:
            return hrv_view(heartbeats)
        case "tachogram", _:
            return tachogram_view(heartbeats)
        case _, None:
            raise no_waveform(recording.name)
        case "waveform", ecg:
            return waveform_view(ecg, heartbeats)
        case "modes", ecg:
            return modes_view(waveform_view(ecg, heartbeats))
    raise ValueError(f"No published ECG model reads the {name} view.")


def trait_warnings(name: View, nights: Sequence[Traits]) -> list[str]:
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
        "choose a model that reads beats, such as scattering or lenet5."
    )
