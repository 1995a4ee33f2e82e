"""Training on all of the data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Unpack

from fedapnea.api.arguments import Paths, as_channels, as_optional_path, as_path, as_paths
from fedapnea.api.settings import read_settings
from fedapnea.flags import TrainingFlags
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

    Args:
        data: One folder of recordings, or several.
        init: A model file to fine-tune, or "shipped"; or one for each task.
        ahi_folds: With clinical AHIs of ten people, this many more models are trained, each without some of
            them, to fit the AHI and its interval. 0 for none.
        tensorboard: A folder for TensorBoard's curves.
        ecg, bcg, fs, rr, beat_detector: As in `read`.
        cache: A folder that keeps prepared nights for the next run.
        force: Replace an existing result.
        progress: Called with a stage's name, the steps done and their total.
        **settings: The other flags of `fedapnea train`, such as `rounds=100` or `tasks=["ecg"]`.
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
