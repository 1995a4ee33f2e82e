"""The flags that commands share, each defined once.

A key is a flag of the command line and a keyword of the Python API. In both, None keeps the default.
The settings of a job and of a simulation check the values. This module imports neither Typer nor PyTorch.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import partial
from typing import Annotated, Literal, TypedDict

from fedapnea.shared.models import model_names
from fedapnea.shared.protocol.balancing import Augment, Balance


class Group(StrEnum):
    """The headings of a command's help, in their order."""

    DESIGN = "Sites, splits and arms"
    TRAINING = "Models and training"
    FEDERATION = "Federation"
    PROTECTION = "Privacy"
    METHODS = "Published methods"
    FAULTS = "Injected faults"
    CLUSTER = "Ray cluster"
    SENSORS = "Simulated sensors"
    CLOCK = "The bed's own clock"
    READING = "Reading recordings"
    RUNNING = "Running and output"


@dataclass(frozen=True)
class Flag:
    """How a key appears on the command line."""

    metavar: str
    help: str
    default: str | None = None
    """What happens without the flag, in words."""
    group: Group | None = None
    value: object = None
    """What the command gets without the flag."""
    limits: tuple[int, int] | None = None
    parse: Callable[[str], object] | None = None


def split_names(text: str | None) -> tuple[str, ...]:
    """Return the names in a comma-separated flag."""
    return tuple(name.strip() for name in (text or "").split(",") if name.strip())


def _split_choices(text: str) -> tuple[str, ...]:
    return split_names(text.lower())


def _split_modes(text: str) -> list[int | str]:
    """What is not a number stays text, for the settings to refuse."""
    return [int(name) if name.isdecimal() else name for name in split_names(text)]


_design = partial(Flag, group=Group.DESIGN)
_training = partial(Flag, group=Group.TRAINING)
_federation = partial(Flag, group=Group.FEDERATION)
_protection = partial(Flag, group=Group.PROTECTION)
_method = partial(Flag, group=Group.METHODS)
_fault = partial(Flag, group=Group.FAULTS)
_cluster = partial(Flag, group=Group.CLUSTER)
_reading = partial(Flag, group=Group.READING)
_OWN_MODEL = "or your own, as FILE.py:Class or module:Class."


class ChannelFlags(TypedDict, total=False):
    """Where the signals are in a recording."""

    ecg: Annotated[str | None, _reading("NAME", "The ECG channel, if not found by name.")]
    bcg: Annotated[
        str | Sequence[str],
        _reading("NAME,...", "The BCG channels, if not found by name.", parse=split_names),
    ]
    fs: Annotated[float | None, _reading("HZ", "The sampling rate of text and MATLAB signals without times.")]
    rr: Annotated[str | None, _reading("NAME", "The column of RR intervals, if not found by name.")]
    beat_detector: Annotated[
        str | None, _reading("NAME", "What finds the heartbeats: sleepecg or neurokit.", "sleepecg")
    ]


class JobFlags(TypedDict, total=False):
    """What is trained and how, whoever holds the data."""

    tasks: Annotated[
        str | Sequence[Literal["ecg", "bcg"]] | None,
        _training("ecg,bcg", "The models to train.", "both", value="ecg,bcg", parse=_split_choices),
    ]
    teacher: Annotated[
        Literal["rules", "learned"] | None,
        _training(
            "NAME",
            "What labels the bed model's windows: rules, or learned (the ECG model).",
            "learned, if there are references",
        ),
    ]
    ecg_model: Annotated[
        str | type | None, _training("NAME", f"{', '.join(model_names('ecg'))}; {_OWN_MODEL}", "the first")
    ]
    bcg_model: Annotated[
        str | type | None, _training("NAME", f"{', '.join(model_names('bcg'))}; {_OWN_MODEL}", "the first")
    ]
    rounds: Annotated[
        int | None,
        _training(
            "N",
            "Rounds of training for each model.",
            "300 for fedadam and the robust strategies, 20 with --epsilon, otherwise 30",
        ),
    ]
    epochs: Annotated[float | None, _training("E", "Epochs in a round.", "12 in all, more if data is scarce")]
    learning_rate: Annotated[
        float | None,
        _training(
            "RATE",
            "The peak learning rate.",
            "the model's own; less with --init, 4 times that for a private fedadam",
        ),
    ]
    modes: Annotated[
        Sequence[int | str] | None,
        _method("N,...", "The empirical modes that an emd- model adds up.", "by NCA", parse=_split_modes),
    ]
    balance: Annotated[
        Balance | None,
        _method(
            "NAME",
            "Even out the ECG model's classes at each site: class-weight, oversample, undersample, smote, "
            "adasyn or dcgan.",
            "none",
        ),
    ]
    added_share: Annotated[
        float | None, _method("SHARE", "Add this share of the rarer class to it.", "until the two are even")
    ]
    dcgan_steps: Annotated[int | None, _method("N", "Steps that each site's DCGAN trains for.", "2000")]
    augment: Annotated[
        Augment | None,
        _method("NAME", "Ryu's augmentation: none, offline, on-the-fly or both.", "the ECG model's own"),
    ]
    stride: Annotated[float | None, _method("S", "Seconds between a windowed bed model's windows.", "15")]
    baskets: Annotated[int | None, _method("N", "Steps from normal to apnea in the bed model's labels.", "2")]


class TrainingFlags(JobFlags, total=False):
    """The settings of `train`, which `simulate` has too."""

    seed: Annotated[
        int | None, _training("N", "The same seed gives the same result.", "0", value=0, limits=(0, 2**31))
    ]
    device: Annotated[
        Literal["auto", "cpu", "cuda", "mps"] | None,
        Flag("NAME", "Where to train: auto, cuda, mps or cpu.", "auto", Group.RUNNING, value="auto"),
    ]
    deterministic: Annotated[
        bool | None, Flag("", "On a GPU, use only algorithms that repeat exactly.", group=Group.RUNNING)
    ]


class FederationFlags(TypedDict, total=False):
    """How sites train together, in a simulation and between hospitals."""

    strategy: Annotated[
        str | type | None,
        _federation(
            "NAME",
            "How updates are aggregated: fedadam, fedavg, fedavgm, fedprox; the robust median, trimmed-mean "
            "or multi-krum; or your own, as FILE.py:Class.",
            "fedadam; fedavgm for few rounds; fedavg with --epsilon",
        ),
    ]
    fraction: Annotated[float | None, _federation("F", "The share of the sites in each round.", "1")]
    proximal_mu: Annotated[float | None, _federation("MU", "The weight of fedprox's proximal term.", "0.01")]
    deadline: Annotated[float | None, _federation("S", "Seconds a site may take to answer.", "1800")]
    secure_aggregation: Annotated[
        bool | None, _protection("", "The server learns only the sites' sum. Needs three sites.")
    ]
    epsilon: Annotated[
        float | None, _protection("E", "Differential privacy: what the whole run may cost one person.", "off")
    ]
    delta: Annotated[
        float | None, _protection("D", "With --epsilon: the chance that the bound fails.", "1e-5")
    ]
    clip: Annotated[
        float | None,
        _protection("C", "With --epsilon: a person's longest gradient.", "0.3; from scratch, 0.1"),
    ]
    sampling_rate: Annotated[
        float | None,
        _protection("Q", "With --epsilon: the share of people in a round.", "1; from scratch, 0.25"),
    ]
    max_update_norm: Annotated[
        float | None, _protection("N", "Scale a site's longer update down to this length.", "no limit")
    ]


class SimulationFlags(TrainingFlags, FederationFlags, total=False):
    """The settings of `simulate`."""

    sites: Annotated[int | None, _design("N", "How many hospitals.", "4")]
    partition: Annotated[
        Literal["iid", "severity", "dataset"] | None,
        _design(
            "NAME", "Who goes where: iid (at random), severity or dataset.", "subjects.csv's sites, or iid"
        ),
    ]
    folds: Annotated[int | None, _design("N", "Folds of cross-validation.", "5")]
    split: Annotated[
        Literal["person", "official", "record", "segment"] | None,
        _design(
            "NAME",
            "person; or official (Apnea-ECG's x records are tested), record or segment, which all leak.",
            "person",
        ),
    ]
    repeats: Annotated[int | None, _design("N", "Run with this many seeds, from --seed up.", "1")]
    arms: Annotated[
        str | Sequence[Literal["federated", "centralized", "local"]] | None,
        _design(
            "NAME,...",
            "What to compare: federated, centralized (pooled data), local (each site alone).",
            "all three",
            value="federated,centralized,local",
            parse=_split_choices,
        ),
    ]
    labelled_sites: Annotated[int | None, _design("K", "Hide the references of all but K sites.")]
    training_people: Annotated[
        int | None, _design("N", "Train on only this many people. Who is tested does not change.")
    ]
    fine_tune: Annotated[
        bool | None, _design("", "Also let each site adapt the federated models to its people.")
    ]
    leave_site_out: Annotated[
        bool | None, _design("", "Also test each site on a federation of the other sites.")
    ]
    allow_seen: Annotated[
        bool | None, _design("", "Mark, and do not refuse, a test on people whom --init saw.")
    ]
    apnea_labels: Annotated[
        float | None, _fault("SHARE", "Train the ECG model on only this share of the apnea minutes.", "1")
    ]
    wrong_labels: Annotated[
        float | None, _fault("SHARE", "Flip this share of the bed model's labels, up to 0.5.", "0")
    ]
    timing_error: Annotated[
        float | None, _fault("S", "Move each of the teacher's events by up to this much in training.", "0")
    ]
    faulty_sites: Annotated[int | None, _fault("K", "How many sites go wrong in the federated arm.", "0")]
    fault: Annotated[
        Literal["flip", "scale"] | None, _fault("NAME", "flip their labels, or scale their updates.", "flip")
    ]
    fault_scale: Annotated[float | None, _fault("X", "With --fault scale: the factor.", "-10")]
    ray_address: Annotated[
        str | None,
        _cluster(
            "HOST:PORT",
            "Run the federated arm on this Ray cluster. Needs a --cache that all its machines share.",
        ),
    ]
    site_cpus: Annotated[float | None, _cluster("N", "CPUs that Ray reserves for a site at work.", "1")]
    site_gpus: Annotated[
        float | None,
        _cluster("SHARE", "A site's share of a GPU.", "an even share of this machine's, if it has one"),
    ]
