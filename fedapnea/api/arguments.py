"""Reading the public functions' arguments. A mistake is an `InputError`."""

from collections.abc import Iterable, Sequence
from numbers import Real
from os import PathLike
from pathlib import Path

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels

Paths = str | Path | Sequence[str | Path]


def as_path(name: str, path: object) -> Path:
    if not isinstance(path, str | PathLike) or not str(path):
        raise InputError(f"{name} must be a path, and is {path!r}.")
    return Path(path)


def as_optional_path(name: str, path: object) -> Path | None:
    return as_path(name, path) if path else None


def as_paths(name: str, paths: Paths | None) -> list[Path]:
    return [Path(path) for path in as_names_or_paths(name, paths)]


def as_names(name: str, names: object) -> tuple[str, ...]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not all(isinstance(own, str) for own in listed):
        raise InputError(f"{name} must be a name or several names, and is {names!r}.")
    return tuple(map(str, listed))


def as_channels(
    ecg: str | None = None,
    bcg: str | Sequence[str] = (),
    fs: float | None = None,
    rr: str | None = None,
    beat_detector: str | None = None,
) -> Channels:
    for name, value in {"ecg": ecg, "rr": rr, "beat_detector": beat_detector}.items():
        if not isinstance(value, str | None):
            raise InputError(f"{name} must be a name, and is {value!r}.")
    if not isinstance(fs, Real | None):
        raise InputError(f"fs must be a number of hertz, and is {fs!r}.")
    sensors = as_names("bcg", bcg.split(",") if isinstance(bcg, str) else bcg or ())
    return Channels(ecg, sensors, fs, rr=rr, beat_detector=beat_detector)


def as_names_or_paths(name: str, paths: Paths | None) -> list[str | Path]:
    """Text stays text, since `shipped` is a name where `Path("shipped")` is a file."""
    several = isinstance(paths, Iterable) and not isinstance(paths, str)
    given: list[object] = [] if paths is None else [*paths] if several else [paths]  # type: ignore[misc]
    return [path if isinstance(path, str) and path else as_path(name, path) for path in given]
