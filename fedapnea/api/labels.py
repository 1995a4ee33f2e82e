"""Labels from the rule teacher, or from an ECG model."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from fedapnea.client.alignment import align_recording, read_night
from fedapnea.client.io.folders.listing import find_night
from fedapnea.client.labels.label_night import Labelling, label_night
from fedapnea.client.labels.labelling_model import LabellingModel
from fedapnea.client.teacher.udf import Shape, gaussian
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels, Recording
from fedapnea.shared.protocol.rules import RuleSettings


@dataclass(frozen=True, eq=False)
class PseudoLabels:
    """One night, model-labelled by a teacher."""

    events: pd.DataFrame
    """`record, start_s, duration_s, confidence`"""
    windows: pd.DataFrame
    """`record, start_s, duration_s, udf, label`. The label is missing where the window is left out.

    Where the bed has a file of its own, `bcg_start_s` is the window's start in that file.
    """
    indicators: pd.DataFrame
    """`record, time_s, dhr, lfhf, udf`, and `edr` where there is a waveform: one row a second."""


def pseudo_label(
    recording: Recording | str | Path,
    *,
    stride_s: float = 15.0,
    window_s: float = 30.0,
    baskets: int = 2,
    shape: Shape = gaussian,
    rules: RuleSettings | Mapping[str, object] | None = None,
    model: str | Path | None = None,
) -> PseudoLabels:
    """Find a night's apneas in its heartbeats, and label its windows through the UDF.

    `shape` gives the UDF's height at an array of seconds from an event's end. `rules` replaces the
    teacher's defaults, for example with the `rules` in the `labels.json` of a calibrated run.
    `model` is an ECG model's file, or "shipped", and finds the events in place of the rules.
    """
    if model and rules:
        raise InputError("`model` replaces the rules. Give either `model` or `rules`.")
    teacher = open_labelling_model(model) if model else None
    if isinstance(recording, Recording):
        aligned = align_recording(recording)
    else:
        aligned = read_night(find_night(Path(recording)), Channels())
    settings = RuleSettings.model_validate(rules or {})
    night = label_night(aligned, Labelling(settings, window_s, stride_s, baskets, shape, teacher))
    return PseudoLabels(night.events_table(), night.windows_table(), night.indicators_table())


def open_labelling_model(name: str | Path) -> LabellingModel:
    """Open an ECG model's file or, for "shipped", the model that comes with the package."""
    from fedapnea.client.scoring.starting_model import open_starting_model  # The rules need no PyTorch.

    opened = open_starting_model(name).model
    if opened.reads_bed:
        raise InputError(f"{name} is a student, which reads the bed. Name an ECG model, or shipped.")
    return LabellingModel(opened.name, opened.detector, opened.predictor)
