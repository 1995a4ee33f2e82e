"""Readers of other formats, from the user's own file or package."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from fedapnea.client.io.formats import Contents, Format
from fedapnea.client.io.limits import check_channel_count, check_duration, check_rate
from fedapnea.client.io.references.discovery import REFERENCES
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.plugins import READER_PLUGINS, Plugin, PluginError, describe
from fedapnea.shared.core.recording import Channels, Recording

_log = logging.getLogger(__name__)
_LENGTH_TOLERANCE_S = 1.0


class Reader:
    """The base of a reader of another file format. It is made with no arguments."""

    suffixes: tuple[str, ...] = ()
    """In lower case, such as `(".npz",)`."""

    def claims(self, path: Path) -> bool:
        """Whether this is a recording of this format. Look into the file if its suffix is a common one."""
        return path.name.lower().endswith(self.suffixes)

    def read(self, path: Path, channels: Channels) -> Recording:
        """Open a file. Raise `InputError` wherever it could mean two things."""
        raise NotImplementedError


@dataclass(frozen=True)
class PluginFormat:
    """A reader as a `Format`. What it returns is held to the limits of the built-in formats."""

    plugin: Plugin
    reader: Reader

    def locate(self, path: Path, /) -> Path | None:
        try:
            return path if self.reader.claims(path) else None
        except Exception as error:
            _warn_once(
                f"The reader {self.plugin} fails on some files, and leaves them: {type(error).__name__}."
            )
            return None

    def load(self, path: Path, channels: Channels, /) -> Contents:
        try:
            recording = self.reader.read(path, channels)
        except (InputError, OSError):
            raise
        except Exception as error:
            raise PluginError(f"The reader {self.plugin} cannot read {path}: {describe(error)}.") from error
        if problem := _problem(path, recording):
            raise PluginError(f"For {path}, the reader {self.plugin} returns {problem}.")
        signal = recording.ecg or recording.bcg
        recording = replace(recording, files=tuple(dict.fromkeys((path, *recording.files))))
        return Contents(recording, signal.fs if signal else 1.0, recording.start_clock_s)


def locate_plugin(path: Path) -> tuple[Format, Path] | None:
    """Return the plug-in that claims a file, if one does. The tables beside a night are never a plug-in's."""
    found = _claimants(path)
    if len(found) > 1:
        readers = " and ".join(str(claimant.plugin) for claimant in found)
        raise PluginError(f"The readers {readers} each claim {path}. Keep one of them.")
    return (found[0], path) if found else None


def reader_versions(paths: Iterable[Path]) -> list[str]:
    """Return what a cache must know of the plug-ins that read these files."""
    return [claimant.plugin.digest for path in paths for claimant in _claimants(path)]


@cache
def adapt_reader(plugin: Plugin) -> PluginFormat:
    found = plugin.load()
    if not (isinstance(found, type) and issubclass(found, Reader)):
        raise PluginError(f"{plugin} is not a reader. A reader is a subclass of fedapnea.plugins.Reader.")
    try:
        return PluginFormat(plugin, found())
    except Exception as error:
        raise PluginError(f"{plugin} cannot be made with no arguments: {describe(error)}.") from error


def _claimants(path: Path) -> list[PluginFormat]:
    names = READER_PLUGINS.names()
    if not names or path.name.lower().endswith(("subjects.csv", *REFERENCES)):
        return []
    formats = []
    for name in names:
        try:
            formats += [adapt_reader(plugin)] if (plugin := READER_PLUGINS.find(name)) else []
        except PluginError as error:  # Files of every other format can still be read.
            _warn_once(f"{error} Going on without that reader.")
    return [file_format for file_format in formats if file_format.locate(path)]


@cache
def _warn_once(message: str) -> None:
    _log.warning(message)


def _problem(path: Path, recording: object) -> str | None:
    if not isinstance(recording, Recording):
        return f"a {type(recording).__name__}, and not a Recording"
    if not recording.has_heartbeats and recording.bcg is None:
        return "no ECG, beat times or BCG"
    check_duration(path, recording.duration_s)
    if recording.ecg and len(recording.ecg.channels) != 1:
        return "several ECG leads, where one is read"
    for signal in filter(None, (recording.ecg, recording.bcg)):
        check_rate(path, signal.fs)
        check_channel_count(path, len(signal.channels))
        if len(signal.read(0, 1)) != len(signal.channels):
            return "samples that are not (channel, time), with a name for each channel"
        if abs(signal.duration_s - recording.duration_s) > _LENGTH_TOLERANCE_S:
            return f"{signal.duration_s:g} s of signal for a night of {recording.duration_s:g} s"
    if (beats_s := recording.beats_s) is not None:
        if not (isinstance(beats_s, np.ndarray) and beats_s.ndim == 1 and (np.diff(beats_s) > 0).all()):
            return "beat times that are not one rising array"
        if not ((beats_s >= 0) & (beats_s <= recording.duration_s)).all():
            return "beat times outside the night. They count seconds from its start"
    return None
