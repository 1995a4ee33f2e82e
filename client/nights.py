"""A site's recordings, prepared once and kept on disk for every round, fold and arm."""

import hashlib
import resource
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache as cache_result
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from client.teacher.calibration import count_rules
from shared.arrays import Float32Array, FloatArray
from shared.detector import Sensor
from shared.errors import InputError
from shared.events import MINUTE_S, Events, Reference
from shared.extras import require
from shared.models import MODELS, SEGMENT_VIEWS, WAVEFORM_VIEWS, View
from shared.output import output_file
from shared.readers import read
from shared.recording import Channels, Entry, Recording
from shared.rules import RULE_STAGE, RuleSettings
from shared.signals.heartbeats import Heartbeats, find_heartbeats
from shared.signals.indicators import compute_indicators
from shared.signals.movement import find_movement
from shared.traits import Traits
from shared.views.bed import write_bed_view
from shared.views.heart import heart_view
from shared.views.published import no_waveform, published_view, trait_warnings
from shared.views.raw import write_raw_view

CACHE_VERSION = 2
"""Part of every cache folder's name. Raise it when preparation changes, and old folders go unread."""
_OPEN_FILES = 65_536


@dataclass(frozen=True, eq=False)
class Night:
    """A prepared recording. It is small and can be pickled, since its arrays stay in `folder`."""

    record: str
    subject: str
    duration_s: float
    has_heartbeats: bool
    sensor: Sensor | None
    reference: Reference | None
    simulated: bool
    warnings: tuple[str, ...]
    checksums: Mapping[str, str]
    folder: Path
    has_waveform: bool = False
    ahi: float | None = None
    """The clinical one."""
    traits: Traits = field(default_factory=Traits)

    @property
    def is_scored(self) -> bool:
        """Whether the ECG model can learn from it."""
        return self.has_heartbeats and self.reference is not None and len(self.reference.apnea) > 0

    @property
    def is_paired(self) -> bool:
        """Whether a student can learn from it."""
        return self.has_heartbeats and self.sensor is not None

    def view(self, name: View) -> Float32Array:
        if name in WAVEFORM_VIEWS and not self.has_waveform:
            raise no_waveform(self.record)
        return _map(self._view_file(name))

    def _view_file(self, name: View) -> Path:
        # A table beside the recording gives the traits, and the folder's checksums do not cover it.
        tag = f"-{zlib.crc32(repr(self.traits).encode())}" if name == "features" else ""
        return self.folder / f"{name}{tag}.npy"

    def indicators(self) -> dict[str, FloatArray]:
        return self._arrays("indicators")

    def rule_counts(self) -> FloatArray:
        """The first stage of the rules' calibration, which is the slow one and the same in every fold."""
        return self._arrays("rules")["counts"]

    def unusable_ecg(self) -> Events:
        return Events(**self._arrays("unusable"))

    def movement(self) -> Events:
        return Events(**self._arrays("movement"))

    def _arrays(self, name: str) -> dict[str, FloatArray]:
        with np.load(self.folder / f"{name}.npz") as arrays:
            return dict(arrays)


def prepare(entry: Entry, channels: Channels, views: Collection[View], cache: Path) -> Night:
    """Read a recording and work out what training needs of it, unless `cache` has that already."""
    recording = replace(read(entry.path, channels), traits=entry.traits)
    if recording.duration_s < MINUTE_S:
        raise InputError(f"{entry.path} is shorter than a minute. Take it out of the folder.")
    checksums = {file.name: _sha256(file) for file in recording.files}
    identity = (CACHE_VERSION, channels, checksums, recording.invalid.start_s.tolist())
    bcg = recording.bcg
    night = Night(
        record=entry.record,
        subject=entry.subject,
        duration_s=recording.duration_s,
        has_heartbeats=recording.has_heartbeats,
        sensor=Sensor(channels=len(bcg.channels), fs=bcg.fs) if bcg else None,
        reference=recording.reference,
        simulated=recording.simulated,
        warnings=recording.warnings,
        checksums=checksums,
        folder=cache / hashlib.sha256(repr(identity).encode()).hexdigest()[:32],
        has_waveform=recording.ecg is not None,
        ahi=entry.ahi,
        traits=entry.traits,
    )
    night.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if recording.has_heartbeats:
        heartbeats = cache_result(partial(find_heartbeats, recording))
        _make_once(night.folder / "heart.npy", lambda path: _prepare_heart(recording, heartbeats(), path))
        for name in SEGMENT_VIEWS:
            if name in views and (night.has_waveform or name not in WAVEFORM_VIEWS):
                _make_once(night._view_file(name), partial(_prepare_published, name, recording, heartbeats))
    if bcg is not None and {"bed", "raw-bcg"} & set(views):
        _make_once(night.folder / "movement.npz", lambda path: _save(path, vars(find_movement(bcg))))
        if "bed" in views:
            _make_once(night.folder / "bed.npy", lambda path: write_bed_view(bcg, path))
        if "raw-bcg" in views:
            _make_once(night.folder / "raw-bcg.npy", lambda path: write_raw_view(bcg, path))
    return night


def check_readable(model: str, nights: Sequence[Night]) -> None:
    """Refuse an ECG model whose packages are missing, or that could not read one of the nights."""
    entry = MODELS[model]
    for night in nights if entry.needs_waveform else ():
        if night.has_heartbeats and not night.has_waveform:
            raise no_waveform(night.record)
    require(f"--ecg-model {model}", *entry.packages)


def model_notes(model: str, nights: Sequence[Night]) -> list[str]:
    """Return what a reader of this ECG model's results must know."""
    entry = MODELS[model]
    if entry.grades_nights:
        return [
            f"{model} learns a night's severity, so its calls of single minutes say little. "
            "`fedapnea study severity` judges its grades."
        ]
    return trait_warnings(entry.view, [night.traits for night in nights if night.is_scored])


def _prepare_published(
    name: View, recording: Recording, heartbeats: Callable[[], Heartbeats], path: Path
) -> None:
    with path.open("wb") as file:
        np.save(file, published_view(name, recording, heartbeats()))


def _prepare_heart(recording: Recording, heartbeats: Heartbeats, path: Path) -> None:
    """Write all that follows from the beats. The view comes last, and so vouches for the rest."""
    indicators = compute_indicators(heartbeats)
    _save(path.with_name("unusable.npz"), vars(heartbeats.unusable))
    _save(path.with_name("indicators.npz"), indicators)
    if recording.reference is not None:
        counts = count_rules(indicators, recording.reference, RULE_STAGE, RuleSettings())
        _save(path.with_name("rules.npz"), {"counts": counts})
    with path.open("wb") as file:
        np.save(file, heart_view(heartbeats))


def release_views() -> None:
    """Close the views' files. A deleted one stays on the disk for as long as it is open."""
    _map.cache_clear()


@lru_cache(maxsize=128)  # Each holds a file open.
def _map(path: Path) -> Float32Array:
    # A round maps all of a site's nights at once, and the usual limit is 1,024 open files.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError):  # The system allows no more.
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, _OPEN_FILES)), hard))
    return np.asarray(np.load(path, mmap_mode="r"))


def _make_once(path: Path, write: Callable[[Path], None]) -> None:
    if not path.exists():
        with output_file(path) as temporary:
            write(temporary)


def _save(path: Path, arrays: Mapping[str, FloatArray]) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
