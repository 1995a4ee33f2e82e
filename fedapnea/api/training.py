"""Training on all of the data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

from fedapnea.api.arguments import (
    Paths,
    TrainingFlags,
    as_channels,
    as_optional_path,
    as_path,
    as_paths,
    read_settings,
)
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.simulation.datasets.loading import Sources
from fedapnea.simulation.train.run import AHI_FOLDS, Training, run_training


def train(
    data: Paths,
    out: str | Path,
    *,
    init: Paths | None = None,
    ahi_folds: int = AHI_FOLDS,
    tensorboard: str | Path | None = None,
    ecg: str | None = None,
    bcg: str | Sequence[str] = (),
    fs: float | None = None,
    rr: str | None = None,
    beat_detector: str | None = None,
    cache: str | Path | None = None,
    force: bool = False,
    progress: Progress = no_progress,
    **settings: Unpack[TrainingFlags],
) -> Training:
    """Train on everybody in `data`, and write each model to `out`/models/TASK.safetensors.

    `init` is a model file to start from, or "shipped". With clinical AHIs of ten people, `ahi_folds` more
    models are trained, each without some of them, to fit the AHI and its interval. `settings` are the other
    flags of `fedapnea train`.
    """
    known = TrainingFlags.__annotations__
    if unknown := next((name for name in settings if name not in known), None):
        raise InputError(f"{unknown} is not a setting of train. Choose from: {', '.join(known)}.")
    chosen, starts = read_settings(settings, init)
    channels = as_channels(ecg, bcg, fs, rr, beat_detector)
    return run_training(
        Sources(as_paths("data", data), (), channels, as_optional_path("cache", cache)),
        chosen,
        as_path("out", out),
        ahi_folds=ahi_folds,
        starts=starts,
        tensorboard=as_optional_path("tensorboard", tensorboard),
        force=force,
        progress=progress,
    )
