"""A site's recordings, prepared once and kept on disk for every round, fold and arm."""

import hashlib
import zlib
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache as cache_result
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np

from fedapnea.client.alignment import AlignedNight, Alignment, align_recording
from fedapnea.client.data.feature_files import LazyFeatures, map_features
from fedapnea.client.io import read_pair
from fedapnea.client.io.plugins import reader_versions
from fedapnea.client.teacher.calibration import count_rules
from fedapnea.shared.core.arrays import Float32Array, FloatArray
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import MINUTE_S, Events, Reference
from fedapnea.shared.core.extras import require
from fedapnea.shared.core.hypnogram import Hypnogram
from fedapnea.shared.core.recording import Channels, Entry, Recording
from fedapnea.shared.core.traits import Traits
from fedapnea.shared.features import heart
from fedapnea.shared.features.names import SEGMENT_FEATURE_SETS, WAVEFORM_FEATURE_SETS, FeatureSet
from fedapnea.shared.features.published import no_waveform, published_features, trait_warnings
from fedapnea.shared.features.raw import write_raw_features
from fedapnea.shared.features.sleep import sleep_features
from fedapnea.shared.models import MODELS, ModelEntry
from fedapnea.shared.models.detector import Sensor
from fedapnea.shared.protocol.rules import RULE_STAGE, RuleSettings
from fedapnea.shared.signals.ecg.heartbeats import Heartbeats, find_heartbeats
from fedapnea.shared.signals.ecg.indicators import compute_indicators
from fedapnea.shared.signals.ecg.rhythm import assess_rhythm
from fedapnea.shared.storage.checksum import file_checksum
from fedapnea.shared.storage.output import output_file

CACHE_VERSION = 4
"""Part of every cache folder's name. Raise it when preparation changes, and old folders go unread."""
_ALIGNMENT_FILE = "alignment.json"
_TOLERATED_ABSENCE_S = 5.0  # Of a minute.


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
    alignment: Alignment | None = None
    """None unless it has both signals and a model reads the bed. One that does not match has no `sensor`."""
    file_stem: str | None = None
    hypnogram: Hypnogram | None = None

    @property
    def is_scored(self) -> bool:
        """Whether the ECG model can learn from it."""
        return self.has_heartbeats and self.reference is not None and len(self.reference.apnea) > 0

    @property
    def is_paired(self) -> bool:
        """Whether a student can learn from it."""
        return self.has_heartbeats and self.sensor is not None

    def beside_bed(self, minutes: Reference) -> Reference:
        """Return the minutes that the bed recorded, noisy ones too. A student can say nothing of the rest."""
        if not (self.alignment and self.alignment.clock and self.alignment.moves_bed):
            return minutes
        absent = self.alignment.clock.uncovered(self.duration_s)
        keep = absent.covered_s(minutes.judged_start_s, MINUTE_S) <= _TOLERATED_ABSENCE_S
        return replace(minutes, minute_start_s=minutes.minute_start_s[keep], apnea=minutes.apnea[keep])

    def features(self, name: FeatureSet) -> Float32Array:
        return map_features(self._features_file(name))

    def inputs(self, model: ModelEntry) -> Float32Array:
        """Return what a model trains on. Our own samplers only slice it, so for them it is opened late."""
        file = self._features_file(model.inputs)
        return map_features(file) if model.plugin else cast(Float32Array, LazyFeatures(file))

    def _features_file(self, name: FeatureSet) -> Path:
        if name in WAVEFORM_FEATURE_SETS and not self.has_waveform:
            raise no_waveform(self.record)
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

    def unreadable_rhythm(self) -> Events:
        """Where the heart is paced or fibrillates, so that a teacher can say nothing."""
        return Events(**self._arrays("rhythm"))

    def movement(self) -> Events:
        return Events(**self._arrays("movement"))

    def _arrays(self, name: str) -> dict[str, FloatArray]:
        with np.load(self.folder / f"{name}.npz") as arrays:
            return dict(arrays)


def prepare(
    entry: Entry,
    channels: Channels,
    feature_sets: Collection[FeatureSet],
    cache: Path,
    checksum: Callable[[Path], str] = file_checksum,
) -> Night:
    """Read a recording and work out what training needs of it, unless `cache` has that already."""
    recording, bed = read_pair(entry, channels)
    if recording.duration_s < MINUTE_S:
        raise InputError(f"{entry.path} is shorter than a minute. Take it out of the folder.")
    checksums = _checksums(recording, checksum)
    bcg = (bed or recording).bcg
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
        folder=cache / _folder_name(entry, channels, recording, checksums),
        has_waveform=recording.ecg is not None,
        ahi=entry.ahi,
        traits=entry.traits,
        file_stem=entry.path.stem,
        hypnogram=recording.hypnogram,
    )
    night.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    heartbeats: Callable[[], Heartbeats] = cache_result(partial(find_heartbeats, recording))
    if bcg is not None and {"bed", "raw-bcg"} & set(feature_sets):
        if not (night.folder / "bed.npy").exists():
            aligned = align_recording(recording, bed, offset_s=entry.bcg_offset_s)
            _make_once(night.folder / "bed.npy", partial(_prepare_bed, aligned))
            heartbeats = partial(cast, Heartbeats, aligned.heartbeats)
        if alignment := _read_alignment(night.folder):
            sensor, warnings = night.sensor if alignment.aligned else None, alignment.warnings
            night = replace(night, alignment=alignment, sensor=sensor, warnings=night.warnings + warnings)
            if alignment.clock and alignment.moves_bed:
                bcg = alignment.clock.move_signal(bcg, night.duration_s)
        if "raw-bcg" in feature_sets and night.sensor:
            _make_once(night.folder / "raw-bcg.npy", partial(write_raw_features, bcg))
    if recording.has_heartbeats:
        _make_once(night.folder / "heart-sleep.npy", lambda path: _prepare_sleep(heartbeats(), path))
        _make_once(night.folder / "heart.npy", lambda path: _prepare_heart(recording, heartbeats(), path))
        for name in SEGMENT_FEATURE_SETS:
            if name in feature_sets and (night.has_waveform or name not in WAVEFORM_FEATURE_SETS):
                _make_once(
                    night._features_file(name), partial(_prepare_published, name, recording, heartbeats)
                )
    return night


def find_alignment(entry: Entry, channels: Channels, cache: Path) -> Alignment | None:
    """Return a night's alignment, from `cache` if that has it. Nothing is written."""
    recording, bed = read_pair(entry, channels)
    known = _read_alignment(cache / _folder_name(entry, channels, recording, _checksums(recording)))
    return known or align_recording(recording, bed, offset_s=entry.bcg_offset_s).alignment


def _checksums(recording: Recording, checksum: Callable[[Path], str] = file_checksum) -> dict[str, str]:
    checksums: dict[str, str] = {}
    for file in recording.files:  # A bed's file may have the heart's name, in another folder.
        checksums[f"{file.parent.name}/{file.name}" if file.name in checksums else file.name] = checksum(file)
    return checksums


def _folder_name(entry: Entry, channels: Channels, recording: Recording, checksums: Mapping[str, str]) -> str:
    identity = (CACHE_VERSION, channels, checksums, recording.invalid.start_s.tolist(), entry.bcg_offset_s)
    return hashlib.sha256(repr((*identity, *reader_versions(entry.paths))).encode()).hexdigest()[:32]


def _prepare_bed(aligned: AlignedNight, path: Path) -> None:
    """Write all that follows from the bed sensor. The features come last, and so vouch for the rest."""
    _save(path.with_name("movement.npz"), vars(aligned.movement))
    if aligned.alignment:
        with output_file(path.with_name(_ALIGNMENT_FILE)) as temporary:
            temporary.write_text(aligned.alignment.model_dump_json())
    _save_features(
        path, np.empty((0, 0), np.float32) if aligned.bed_features is None else aligned.bed_features
    )


def _read_alignment(folder: Path) -> Alignment | None:
    path = folder / _ALIGNMENT_FILE
    return Alignment.model_validate_json(path.read_bytes()) if path.exists() else None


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
            f"{model} learns a night's severity, so its predictions of single minutes say little. "
            "`fedapnea study severity` judges its grades."
        ]
    return trait_warnings(entry.feature_set, [night.traits for night in nights if night.is_scored])


def _prepare_published(
    name: FeatureSet, recording: Recording, heartbeats: Callable[[], Heartbeats], path: Path
) -> None:
    _save_features(path, published_features(name, recording, heartbeats()))


def _prepare_heart(recording: Recording, heartbeats: Heartbeats, path: Path) -> None:
    """Write all that follows from the beats. The features come last, and so vouch for the rest."""
    indicators = compute_indicators(heartbeats)
    _save(path.with_name("unusable.npz"), vars(heartbeats.unusable))
    _save(path.with_name("indicators.npz"), indicators)
    if recording.reference is not None:
        counts = count_rules(indicators, recording.reference, RULE_STAGE, RuleSettings())
        _save(path.with_name("rules.npz"), {"counts": counts})
    _save_features(path, np.load(path.with_name("heart-sleep.npy"))[: heart.CHANNELS])


def _prepare_sleep(heartbeats: Heartbeats, path: Path) -> None:
    _save(path.with_name("rhythm.npz"), vars(assess_rhythm(heartbeats).unreadable()))
    _save_features(path, sleep_features(heartbeats))


def _make_once(path: Path, write: Callable[[Path], None]) -> None:
    if not path.exists():
        with output_file(path) as temporary:
            write(temporary)


def _save_features(path: Path, features: Float32Array) -> None:
    with path.open("wb") as file:  # Given a path, NumPy would add a suffix to it.
        np.save(file, features)


def _save(path: Path, arrays: Mapping[str, FloatArray]) -> None:
    with path.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
