"""Testing a model on labelled nights."""

from collections.abc import Sequence
from pathlib import Path

from fedapnea.api.arguments import Paths, as_channels, as_optional_path, as_path, as_paths
from fedapnea.client.scoring.starting_model import open_starting_model
from fedapnea.shared.core.progress import Progress, no_progress
from fedapnea.simulation.evaluation.run import Evaluation, run_evaluation


def evaluate(
    data: Paths,
    out: str | Path | None = None,
    *,
    model: str | Path | None = None,
    ecg: str | None = None,
    bcg: str | Sequence[str] = (),
    fs: float | None = None,
    rr: str | None = None,
    beat_detector: str | None = None,
    plugin: str | type | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Evaluation:
    """Test a model on the labelled nights in `data`. People whom the model has seen are marked.

    Args:
        out: The folder for the report and the tables. Without it, nothing is written.
        model: A model file. By default, the shipped ECG model.
        ecg, bcg, fs, rr, beat_detector: As in `read`.
        plugin: The class of a model of your own that is not installed.
        force, progress: As in `train`.
    """
    if plugin is not None:
        from fedapnea.plugins import register

        register(plugin)
    return run_evaluation(
        as_paths("data", data),
        open_starting_model(None if model in (None, "shipped") else as_path("model", model)),
        as_channels(ecg, bcg, fs, rr, beat_detector),
        as_optional_path("out", out),
        force=force,
        progress=progress,
    )
