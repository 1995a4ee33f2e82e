"""What `--epsilon` chooses by itself: a public model to start from, and a few full-batch rounds."""

from collections.abc import Collection, Mapping
from pathlib import Path

from fedapnea.shared.models import Task

PUBLIC_MODELS: dict[Task, Path] = {
    "ecg": Path(__file__).with_name("shipped") / "public-ecg.safetensors",
    "bcg": Path(__file__).with_name("shipped") / "public-bcg.safetensors",
}
# The mean of the sites' single steps is gradient descent. Adam would go as far on noise as on signal.
_DEFAULTS = {"strategy": "fedavg", "rounds": 20, "sampling_rate": 1.0, "clip": 0.3}


def public_starts(flags: Mapping[str, object], started: Collection[Task]) -> list[Path]:
    """Return the files to add to `--init`: one for each model of a private run that the user did not choose.

    A user who names an ECG network asks for training from scratch, and gets none.
    """
    if flags.get("epsilon") is None or (flags.get("ecg_model") is not None and "ecg" not in started):
        return []
    tasks = flags.get("tasks") or ("ecg", "bcg")
    wanted: list[Task] = ["ecg", "bcg"] if "bcg" in str(tasks) else ["ecg"]
    return [PUBLIC_MODELS[t] for t in wanted if t not in started and flags.get(f"{t}_model") is None]


def private_defaults(flags: Mapping[str, object], started: Collection[Task]) -> dict[str, object]:
    """Return the flags, with the defaults of a private run that adapts a trained ECG model."""
    if flags.get("epsilon") is None or "ecg" not in started:
        return dict(flags)
    return {**flags, **{name: value for name, value in _DEFAULTS.items() if flags.get(name) is None}}
