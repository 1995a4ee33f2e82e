"""What the functions that train and test accept, and how it is read. A mistake is an `InputError`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Literal, TypedDict

from fedapnea.client.scoring.private_start import private_defaults, public_starts
from fedapnea.client.scoring.starting_model import open_starting_models
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.protocol.balancing import Augment, Balance
from fedapnea.shared.protocol.settings import from_flags
from fedapnea.simulation.config.settings import SimulationSettings
from fedapnea.simulation.experiment.start import Starts, start_flags

Paths = str | Path | Sequence[str | Path]


class TrainingFlags(TypedDict, total=False):
    """The flags that `train` and `simulate` share. None keeps a default."""

    tasks: str | Sequence[Literal["ecg", "bcg"]] | None
    teacher: Literal["rules", "learned"] | None
    ecg_model: str | type | None
    bcg_model: str | type | None
    rounds: int | None
    epochs: float | None
    learning_rate: float | None
    modes: Sequence[int | str] | None
    balance: Balance | None
    added_share: float | None
    dcgan_steps: int | None
    augment: Augment | None
    stride: float | None
    baskets: int | None
    seed: int | None
    device: Literal["auto", "cpu", "cuda", "mps"] | None


class SimulationFlags(TrainingFlags, total=False):
    """The flags of `fedapnea simulate`. None keeps a default."""

    arms: str | Sequence[Literal["federated", "centralized", "local"]] | None
    sites: int | None
    partition: Literal["iid", "severity", "dataset"] | None
    folds: int | None
    split: Literal["person", "official", "record", "segment"] | None
    repeats: int | None
    labelled_sites: int | None
    training_people: int | None
    leave_site_out: bool | None
    allow_seen: bool | None
    strategy: str | type | None
    fraction: float | None
    proximal_mu: float | None
    fine_tune: bool | None
    secure_aggregation: bool | None
    epsilon: float | None
    delta: float | None
    clip: float | None
    sampling_rate: float | None
    max_update_norm: float | None
    apnea_labels: float | None
    wrong_labels: float | None
    timing_error: float | None
    faulty_sites: int | None
    fault: Literal["flip", "scale"] | None
    fault_scale: float | None
    deadline: float | None
    ray_address: str | None
    site_cpus: float | None
    site_gpus: float | None


def read_settings(flags: Mapping[str, object], init: Paths | None) -> tuple[SimulationSettings, Starts]:
    lists = {key: as_names(key, flags[key]) for key in ("tasks", "arms") if isinstance(flags.get(key), str)}
    # First, since this registers a model of the user's own, without which its file would not open.
    models = {key: flags[key] for key in ("ecg_model", "bcg_model") if flags.get(key)}
    names = from_flags(SimulationSettings, **models).model_dump(include=set(models)) if init else {}
    starts = open_starting_models(_listed("init", init))
    flags = {**flags, **lists, **names}
    if public := open_starting_models(public_starts(flags, starts)):
        # The public models have seen public nights. Nobody asked for them, so such a test is only marked.
        flags |= {} if starts else {"allow_seen": True}
        starts |= {task: replace(start, requested=False) for task, start in public.items()}
    return from_flags(SimulationSettings, **start_flags(starts, private_defaults(flags, starts))), starts


def as_path(name: str, path: object) -> Path:
    if not isinstance(path, str | PathLike) or not str(path):
        raise InputError(f"{name} must be a path, and is {path!r}.")
    return Path(path)


def as_optional_path(name: str, path: object) -> Path | None:
    return as_path(name, path) if path else None


def as_paths(name: str, paths: Paths | None) -> list[Path]:
    return [Path(path) for path in _listed(name, paths)]


def as_names(name: str, names: object) -> tuple[str, ...]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not all(isinstance(own, str) for own in listed):
        raise InputError(f"{name} must be a name or several names, and is {names!r}.")
    return tuple(map(str, listed))


def as_channels(
    ecg: str | None, bcg: str | Sequence[str], fs: float | None, rr: str | None, beat_detector: str | None
) -> Channels:
    for name, value in {"ecg": ecg, "rr": rr, "beat_detector": beat_detector}.items():
        if not isinstance(value, str | None):
            raise InputError(f"{name} must be a name, and is {value!r}.")
    if not isinstance(fs, Real | None):
        raise InputError(f"fs must be a number of hertz, and is {fs!r}.")
    return Channels(ecg, as_names("bcg", bcg or ()), fs, rr=rr, beat_detector=beat_detector)


def _listed(name: str, paths: Paths | None) -> list[str | Path]:
    """Text stays text, since `shipped` is a name where `Path("shipped")` is a file."""
    several = isinstance(paths, Iterable) and not isinstance(paths, str)
    given: list[object] = [] if paths is None else [*paths] if several else [paths]  # type: ignore[misc]
    return [path if isinstance(path, str) and path else as_path(name, path) for path in given]
