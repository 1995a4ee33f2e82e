"""A trained model as plain data, and its file. Only the file of a plug-in needs PyTorch."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, ValidationError, model_validator
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save
from scipy.special import expit

from fedapnea.shared.core.arrays import FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.plugins import MODEL_PLUGINS, PluginError, Version
from fedapnea.shared.core.schema import Name, Schema
from fedapnea.shared.features.names import Modes
from fedapnea.shared.models import MODELS, ModelEntry, find_plugin
from fedapnea.shared.models.checkpoint import model_in
from fedapnea.shared.storage.output import output_file

FORMAT = 1
THRESHOLD = 0.5
"""On the calibrated probability. A model's own operating point is its `Calibration.offset`."""
_DECISIVE = ("architecture", "calibration", "ahi")

Weights = dict[str, NDArray[Any]]


class Sensor(Schema):
    channels: int = Field(ge=1, le=1024)
    fs: float = Field(gt=0, le=20_000)

    def __str__(self) -> str:
        return f"{self.channels} channel{'s' * (self.channels > 1)} at {self.fs:g} Hz"


class Architecture(Schema):
    """All that is needed to build a network again."""

    name: Name
    sensor: Sensor | None = None
    """Only for a model that is tied to one sensor."""
    modes: Modes | None = Field(None, min_length=1, exclude_if=lambda modes: modes is None)
    """Only for a model that reads empirical modes. By default it selects them itself."""
    version: Version | None = Field(None, exclude_if=lambda version: version is None)
    """Only for a plug-in. By default, that of the one which this process has."""

    @model_validator(mode="before")
    @classmethod
    def _is_known(cls, fields: Any) -> Any:
        """A plug-in is not imported here, since a site has yet to ask its policy."""
        name = fields.get("name") if isinstance(fields, dict) else None
        if not isinstance(name, str) or name in MODELS or fields.get("version"):
            return fields
        return {**fields, "version": find_plugin(name).version}

    @property
    def entry(self) -> ModelEntry:
        return MODELS[self.name]


class Calibration(Schema):
    """Turns a network's logit for a minute into a probability."""

    offset: float = 0.0
    slope: float = Field(1.0, gt=0)

    def probability(self, logits: FloatArray) -> FloatArray:
        return expit(self.slope * (logits - self.offset))


class _PluginRecord(Schema):
    """What a model file says of the plug-in that it needs. It is never a way to import anything."""

    class_name: str = Field(pattern=r"^\w{0,200}$")
    trial_logits: tuple[float, ...]
    """On a fixed synthetic night. Any version of the code that gives these again is the same model."""


@dataclass(frozen=True, eq=False)
class Detector:
    architecture: Architecture
    weights: Weights
    calibration: Calibration

    @cached_property
    def fingerprint(self) -> str:
        """Equal for detectors that give the same predictions for the same reason."""
        described = self.architecture.model_dump_json() + self.calibration.model_dump_json()
        return hashlib.sha256(described.encode() + save(self.weights)).hexdigest()


def save_detector(detector: Detector, path: Path, **about: Mapping[str, object]) -> None:
    """Write a model file. `about` adds sections to its metadata, such as `training_data` and `results`."""
    with output_file(path) as temporary:
        temporary.write_bytes(save(detector.weights, model_metadata(detector, **about)))


def model_metadata(detector: Detector, **about: Mapping[str, object]) -> dict[str, str]:
    entry = detector.architecture.entry
    sections = {
        "format": FORMAT,
        "architecture": detector.architecture.model_dump(),
        "input": {"task": entry.task, "view": entry.feature_set},
        "calibration": detector.calibration.model_dump(),
        "threshold": THRESHOLD,
        **about,
    }
    if entry.plugin:
        class_name = find_plugin(detector.architecture.name).object_name
        sections["plugin"] = {"class_name": class_name, "trial_logits": _trial_logits(detector).tolist()}
    metadata = {key: json.dumps(value) for key, value in sections.items()}
    metadata["checksum"] = _checksum(detector.weights, metadata)
    return metadata


def load_detector(path: str | Path) -> Detector:
    """Read a model file, or say why it is not one."""
    if not Path(path).is_file():
        raise InputError(f"{path} is not a file. Name a model, such as models/ecg-federated.safetensors.")
    try:
        with safe_open(path, "numpy") as file:
            prefix, metadata = _model_in(file.metadata() or {}, path)
            names = [name for name in file.keys() if name.startswith(prefix)]  # noqa: SIM118 (not a dict)
            if int(metadata["format"]) > FORMAT:
                raise InputError(f"{path} was written by a newer fedapnea. Upgrade to open it.")
            detector = Detector(
                Architecture.model_validate_json(metadata["architecture"]),
                {name.removeprefix(prefix): file.get_tensor(name) for name in names},
                Calibration.model_validate_json(metadata["calibration"]),
            )
            is_plugin = detector.architecture.name not in MODELS
            record = _PluginRecord.model_validate_json(metadata["plugin"]) if is_plugin else None
    except InputError:
        raise
    except (SafetensorError, ValidationError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path} is damaged, or is not a fedapnea model. Copy or train it again.") from error
    if not all(np.isfinite(array).all() for array in detector.weights.values()):
        raise InputError(f"{path} is damaged: some weights are not numbers. Copy or train it again.")
    if "checksum" in metadata and metadata["checksum"] != _checksum(detector.weights, metadata):
        raise InputError(f"{path} is damaged: it has changed since it was written. Copy or train it again.")
    return _with_plugin(detector, record, path) if record else detector


def read_metadata(path: str | Path) -> dict[str, str]:
    """Return each section of a file that `load_detector` accepts, as JSON text."""
    with safe_open(path, "numpy") as file:
        return _model_in(file.metadata(), path)[1]


def _model_in(metadata: Mapping[str, str], path: str | Path) -> tuple[str, dict[str, str]]:
    if found := model_in(metadata):
        return found
    raise InputError(f"{path} is the checkpoint of a run that has trained nothing yet. Resume that run.")


def _with_plugin(detector: Detector, record: _PluginRecord, path: str | Path) -> Detector:
    """Return the detector on this process's copy of its plug-in, if that computes what the file's did."""
    name, version = detector.architecture.name, detector.architecture.version
    if (plugin := MODEL_PLUGINS.find(name)) is None:
        raise PluginError(
            f"{path} needs the plug-in {name}, and a model file never imports code. Install the package that "
            f"has it, or name it again with --plugin FILE.py:{record.class_name} (in Python, with "
            f"fedapnea.plugins.register({record.class_name}))."
        )
    detector = replace(detector, architecture=Architecture(name=name))
    try:
        logits = _trial_logits(detector)
    except PluginError:
        raise
    except InputError:  # It has other layers.
        logits = np.empty(0)
    then = np.array(record.trial_logits)
    if logits.shape != then.shape or not np.allclose(logits, then, rtol=1e-3, atol=1e-3):
        raise PluginError(
            f"{path} was trained with version {version} of {name}, and {plugin} computes something else. "
            "Use the code that it was trained with, or train it again."
        )
    return detector


def _trial_logits(detector: Detector) -> FloatArray:
    from fedapnea.shared.models.network import build_network
    from fedapnea.shared.models.plugin import trial_logits

    network = build_network(detector.architecture, detector.weights)
    return trial_logits(network, detector.architecture.entry.feature_set)


def _checksum(weights: Weights, metadata: Mapping[str, str]) -> str:
    """Cover all that decides a result, as JSON text. One flipped bit in a weight is still a number."""
    digest = hashlib.sha256(json.dumps([metadata.get(section) for section in _DECISIVE]).encode())
    for name in sorted(weights):
        digest.update(weights[name].tobytes())
    return json.dumps(digest.hexdigest())
