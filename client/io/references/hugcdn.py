"""HuGCDN2014's labels, which lie in a folder LABELS beside the folder RR."""

from pathlib import Path

import numpy as np

from fedapnea.client.io.formats import Contents
from fedapnea.client.io.formats.matlab_file import read_variables
from fedapnea.client.io.references.scoring import Scoring, score_minutes
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import MINUTE_S

LABELS_FOLDER = "LABELS"

_VARIABLE = "salida_man_1m"


def labels_file(recording: Path) -> Path | None:
    folder = recording.absolute().parent
    file = folder.parent / LABELS_FOLDER / recording.name
    return file if folder.name == "RR" and recording.suffix == ".mat" and file.exists() else None


def read_labels(path: Path, contents: Contents) -> Scoring:
    labels = read_variables(path).get(_VARIABLE)
    if labels is None or labels.dtype.kind not in "biuf" or not np.isin(labels, (0, 1)).all():
        raise InputError(f"{path} has no {_VARIABLE} with a 1 or 0 for each minute. Download it again.")
    duration_s = contents.recording.duration_s
    labels = labels.ravel()
    if labels.size == round(duration_s / MINUTE_S) + 1:  # Some nights have a last label without a frame.
        labels = labels[:-1]
    return score_minutes(path, np.arange(labels.size) * MINUTE_S, labels, duration_s)
