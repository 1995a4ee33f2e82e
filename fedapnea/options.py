"""Flags that several commands share."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models import model_names


def flag(metavar: str, text: str, panel: str | None = None) -> Any:
    """Declare a flag whose help states its own default."""
    return typer.Option(metavar=metavar, help=text, show_default=False, rich_help_panel=panel)


def _apply_config(context: typer.Context, path: Path | None) -> Path | None:
    """Make the file's settings the command's defaults, so that flags win."""
    if path is None:
        return None
    from fedapnea.shared.storage.text import read_toml

    parameters = {
        option.removeprefix("--"): parameter
        for parameter in context.command.params
        for option in parameter.opts
        if option.startswith("--") and option != "--config"
    }
    defaults: dict[str, object] = {}
    for key, value in read_toml(path).items():
        if (parameter := parameters.get(key.lower().replace("_", "-"))) is None:
            choices = ", ".join(parameters)
            raise InputError(f"{path} sets {key!r}, which is not a setting. Choose from: {choices}.")
        # As text, a value is checked exactly as its flag is: 2.5 rounds is an error, not 2 rounds.
        texts = [*map(str, value)] if isinstance(value, list) else [str(value)]
        defaults[str(parameter.name)] = texts if parameter.multiple else ",".join(texts)
    context.default_map = defaults
    return path


def split_names(text: str | None) -> tuple[str, ...]:
    """Return the names in a comma-separated flag."""
    return tuple(name.strip() for name in (text or "").split(",") if name.strip())


def split_modes(text: str | None) -> list[int | str] | None:
    """What is not a number stays text, for the settings to refuse."""
    return None if text is None else [int(name) if name.isdecimal() else name for name in split_names(text)]


Config = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE.toml",
        callback=_apply_config,
        is_eager=True,
        help="Read settings from a file, with the flags' names as keys. Flags win.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
Force = Annotated[bool, typer.Option("--force", help="Replace an existing result.")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write.")]
Seed = Annotated[int, typer.Option(min=0, max=2**31, help="The same seed gives the same result.")]
Ecg = Annotated[
    str | None, typer.Option("--ecg", metavar="NAME", help="The ECG channel, if not found by name.")
]
Bcg = Annotated[
    str | None, typer.Option("--bcg", metavar="NAME,...", help="The BCG channels, if not found by name.")
]
Fs = Annotated[
    float | None,
    typer.Option("--fs", metavar="HZ", help="The sampling rate of text and MATLAB signals without times."),
]
Rr = Annotated[
    str | None, typer.Option("--rr", metavar="NAME", help="The column of RR intervals, if not found by name.")
]
BeatDetector = Annotated[
    str | None,
    typer.Option(
        "--beat-detector",
        metavar="NAME",
        help="What finds the beats: sleepecg (the default) or neurokit.",
    ),
]
Init = Annotated[
    list[str] | None,
    typer.Option(
        "--init",
        metavar="MODEL",
        help="Start from this model file, or from `shipped`, at a lower learning rate. Once for each task.",
        show_default=False,
    ),
]
Tensorboard = Annotated[
    Path | None, typer.Option("--tensorboard", metavar="DIR", help="Write the curves for TensorBoard here.")
]
Tasks = Annotated[str, typer.Option(metavar="ecg,bcg", help="The models to train.")]
Teacher = Annotated[
    str | None, flag("NAME", "rules, or learned: the ECG model. Default: learned, given references.")
]
_OWN_MODEL = "Default: the first. Or your own, as FILE.py:Class or module:Class."
EcgModel = Annotated[str | None, flag("NAME", f"{', '.join(model_names('ecg'))}. {_OWN_MODEL}")]
BcgModel = Annotated[str | None, flag("NAME", f"{', '.join(model_names('bcg'))}. {_OWN_MODEL}")]
Epochs = Annotated[float | None, flag("E", "Epochs in a round. Default: 12 in all, more if data is scarce.")]
LearningRate = Annotated[
    float | None,
    flag("RATE", "Its peak. Default: the model's own; less with --init, 4 times that for a private fedadam."),
]
Device = Annotated[str, typer.Option(metavar="NAME", help="auto, cuda, mps or cpu.")]
Cache = Annotated[Path | None, flag("DIR", "Keep prepared nights here for the next run.")]
Fraction = Annotated[
    float | None,
    typer.Option(metavar="F", help="Train on this share of the sites in each round. Default: 1."),
]


METHODS_PANEL = "The papers' methods"


_method = partial(flag, panel=METHODS_PANEL)

Modes = Annotated[
    str | None, _method("N,...", "The empirical modes that an emd- model adds up. Default: NCA selects them.")
]
Balance = Annotated[
    str | None,
    _method(
        "NAME",
        "Even out the ECG model's classes at each site: class-weight, oversample, undersample, smote, "
        "adasyn or dcgan.",
    ),
]
AddedShare = Annotated[
    float | None,
    _method("SHARE", "Add this share of the rarer class to it. Default: until the two are even."),
]
DcganSteps = Annotated[int | None, _method("N", "Steps that each site's DCGAN trains for. Default: 2000.")]
Augment = Annotated[
    str | None,
    _method("NAME", "Ryu's augmentation: none, offline, on-the-fly or both. Default: the ECG model's own."),
]
Stride = Annotated[float | None, _method("S", "Seconds between the paper's windows. Default: 15.")]
Baskets = Annotated[
    int | None, _method("N", "Steps from normal to apnea in the student's labels. Default: 2.")
]


def _protection(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False, rich_help_panel="Protection")


SecureAggregation = Annotated[
    bool,
    _protection("--secure-aggregation", "", "The server learns only the sites' sum. Needs three sites."),
]
Epsilon = Annotated[
    float | None,
    _protection("--epsilon", "E", "Differential privacy: what the whole run may cost one person."),
]
Delta = Annotated[float | None, _protection("--delta", "D", "With --epsilon. Default: 1e-5.")]
Clip = Annotated[
    float | None,
    _protection("--clip", "C", "With --epsilon: the longest gradient of a person. Default: 0.1."),
]
SamplingRate = Annotated[
    float | None,
    _protection("--sampling-rate", "Q", "With --epsilon: the share of people in a round. Default: 0.25."),
]
MaxUpdateNorm = Annotated[
    float | None, _protection("--max-update-norm", "N", "Scale a site's longer update down to this length.")
]
