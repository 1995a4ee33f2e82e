"""What a cohort may be asked for, and the limits."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from numbers import Integral, Real
from typing import Any

from fedapnea.shared.core.errors import InputError
from fedapnea.simulation.synthetic.sensors.beds import BEDS

PROTOCOLS = ("sleep", "v1", "v2", "breath-hold")
MIXED = "mixed"
DEFAULT_BED = "load-cells"
DEFAULT_SUBJECTS = 16
DEFAULT_MINUTES = 40
DEFAULT_ECG_FS = 250
MAX_SUBJECTS = 999
MAX_MINUTES = 12 * 60
MAX_SAMPLES = 150_000_000
"""In one night, over all its channels. A night is held in memory while it is written."""
MAX_OFFSET_S = 26 * 3600
"""The most by which two time zones differ."""
MAX_DRIFT_PPM = 5000
MAX_RESTARTS = 10


class Artefact(StrEnum):
    """What makes a real bed harder than the plain simulated one."""

    POSTURES = "postures"
    MOVEMENT = "movement"
    CLIPPING = "clipping"
    DROPOUTS = "dropouts"

    @classmethod
    def parse(cls, names: str | Iterable[str]) -> "frozenset[Artefact]":
        """Read `all`, or names in a list or between commas."""
        asked = {name.strip() for name in (names.split(",") if isinstance(names, str) else names)} - {""}
        if unknown := sorted(asked - {*cls, "all"}):
            raise InputError(f"There is no --artefacts {unknown[0]!r}. Choose from: {', '.join(cls)}, all.")
        return frozenset(artefact for artefact in cls if asked & {artefact, "all"})


@dataclass(frozen=True)
class ClockSettings:
    """How far the clock of a bed with a file of its own may be from the heart recorder's."""

    max_offset_s: float = 12 * 3600
    """The error of the start time in the bed's header."""
    max_drift_ppm: float = 100
    max_stagger_s: float | None = None
    """How much earlier or later the bed really starts, and stops. None is 2% of the night."""
    restarts: int = 0

    def __post_init__(self) -> None:
        for flag, value, highest in (
            ("max-offset-s", self.max_offset_s, MAX_OFFSET_S),
            ("max-drift-ppm", self.max_drift_ppm, MAX_DRIFT_PPM),
            ("max-stagger-s", self.max_stagger_s, 60 * MAX_MINUTES),
        ):
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) <= highest):
                raise InputError(f"--{flag} must be a number from 0 to {highest}, not {value!r}.")
        check_range("restarts", self.restarts, 0, MAX_RESTARTS)

    @classmethod
    def from_flags(cls, separate_files: bool, **flags: Any) -> "ClockSettings | None":
        """Return None where both signals share one file. A flag that is None keeps its default."""
        given = {name: value for name, value in flags.items() if value is not None}
        if given and not separate_files:
            flag = next(iter(given)).replace("_", "-")
            raise InputError(f"--{flag} needs a bed with its own clock. Add --separate-files.")
        return cls(**given) if separate_files else None


@dataclass(frozen=True)
class CohortSettings:
    """How every night of a cohort is made. None leaves a value to the protocol, the source or the bed."""

    minutes: int | None
    seed: int
    protocol: str
    bed: str
    ecg_fs: int
    bcg_fs: int | None
    heartbeat_only: bool
    artefacts: frozenset[Artefact] = frozenset()
    clocks: ClockSettings | None = None

    def __post_init__(self) -> None:
        for flag, choice, choices in (
            ("protocol", self.protocol, PROTOCOLS),
            ("bed", self.bed, (*BEDS, MIXED)),
        ):
            if choice not in choices:
                raise InputError(f"There is no --{flag} {choice!r}. Choose from: {', '.join(choices)}.")
        check_range("minutes", self.minutes, 1, MAX_MINUTES)
        check_range("seed", self.seed, 0, 2**32 - 1)
        check_range("ecg-fs", self.ecg_fs, 100, 1000)
        check_range("bcg-fs", self.bcg_fs, 50, 1000)
        if self.protocol != "sleep" and self.minutes is not None:
            raise InputError(f"--protocol {self.protocol} has a fixed length. Leave out --minutes.")

    def bed_name(self, person: int) -> str:
        return list(BEDS)[person % len(BEDS)] if self.bed == MIXED else self.bed

    def check_size(self, name: str, duration_s: int, bed_name: str) -> None:
        bed = BEDS[bed_name]
        per_second = self.ecg_fs + len(bed.directions) * (self.bcg_fs or bed.fs)
        longest = min(MAX_SAMPLES // (60 * per_second), MAX_MINUTES)
        if duration_s > 60 * longest:
            raise InputError(
                f"{name} would last {duration_s / 60:.0f} minutes; these rates and this bed allow "
                f"{longest}. Use --minutes {longest}, lower rates, or a bed with fewer channels."
            )
        stagger_s = (self.clocks and self.clocks.max_stagger_s) or 0
        if stagger_s > (room_s := (MAX_SAMPLES // per_second - duration_s) // 2):
            raise InputError(
                f"{name}'s bed file could be too long for these rates and this bed. "
                f"Use --max-stagger-s {room_s}, fewer minutes, or lower rates."
            )


def check_range(flag: str, value: int | None, lowest: int, highest: int) -> None:
    if value is not None and not (isinstance(value, Integral) and lowest <= value <= highest):
        raise InputError(f"--{flag} must be a whole number from {lowest} to {highest}, not {value!r}.")
