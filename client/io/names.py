"""What a file's name says of its part in a night that was recorded on two devices."""

import re
import unicodedata
from pathlib import Path
from typing import Literal

Part = Literal["night", "ecg", "rr", "bcg"]
HEART_PARTS: tuple[Part, ...] = ("night", "ecg", "rr")
"""The files that may hold a night's heartbeats. Where several lie together, the first is used."""

_PARTS: dict[str, Part] = {"ecg": "ecg", "ekg": "ecg", "rr": "rr", "rri": "rr", "ibi": "rr", "bcg": "bcg"}
_NAME = re.compile(rf"(.+?)[._ -]+({'|'.join(_PARTS)})", re.IGNORECASE)


def split_name(path: Path) -> tuple[str, Part]:
    """Return the night and the part: `n1` and `bcg` for n1_BCG.csv, `n1` and `night` for n1.edf."""
    name = _NAME.fullmatch(path.stem)
    return (name[1], _PARTS[name[2].casefold()]) if name else (path.stem, "night")


def is_bed_file(path: Path) -> bool:
    return split_name(path)[1] == "bcg"


def name_key(name: str) -> str:
    """Return what two spellings of one name share. macOS decomposes accents, and Windows ignores case."""
    return unicodedata.normalize("NFC", name).casefold()
