"""A run's checkpoint as a model file: the model that was being trained or, if none was, the ECG model."""

import json
from collections.abc import Mapping

WEIGHTS_KEY = "weights_prefix"
"""In a checkpoint's metadata, beside the sections of a model file: what that model's arrays begin with."""


def model_in(metadata: Mapping[str, str]) -> tuple[str, dict[str, str]] | None:
    """Return the prefix of the model's arrays and its sections; None for a checkpoint with no model yet."""
    sections = dict(metadata)
    if (checkpoint := sections.pop("checkpoint", None)) is None:
        return "", sections
    if WEIGHTS_KEY in sections:
        return sections.pop(WEIGHTS_KEY), sections
    run = json.loads(checkpoint)  # Of version 0.2, which holds all that a model needs in other places.
    models, settings, sites = run["job"]["models"], run["settings"], run["job"]["holdings"].values()
    if not models:
        return None
    task = min(models, key=lambda task: (models[task]["calibration"] is not None, task != "ecg"))
    name = settings[f"{task}_model"]
    sensors = [sensor for site in sites for sensor in site["sensors"] if name == "paper"]
    modes = settings.get("modes") if task == "ecg" else None
    derived = {
        "architecture": {"name": name, "sensor": next(iter(sensors), None), "modes": modes},
        "calibration": models[task]["calibration"] or {},
        "training_data": {"simulated": any(site.get("simulated") for site in sites)},
    }
    return f"{task}/weights/", sections | {key: json.dumps(value) for key, value in derived.items()}
