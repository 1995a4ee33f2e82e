"""Working through a folder of recordings, where a bad one stops only itself."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.progress import Progress
from fedapnea.shared.core.recording import Entry


def for_each_recording(
    entries: Sequence[Entry], work: Callable[[Entry], None], stage: str, progress: Progress
) -> list[str]:
    """Return why each recording that failed did so. If all of them failed, that is an error."""
    errors = []
    for done, entry in enumerate(entries):
        progress(stage, done, len(entries))
        try:
            work(entry)
        except InputError as error:
            errors.append(str(error))
        except MemoryError:
            errors.append(f"{entry.path} does not fit in memory. Split it into nights.")
    if len(errors) == len(entries):
        raise InputError("\n".join(errors))
    progress(stage, len(entries), len(entries))
    return errors


def picture_path(out: Path, record: str) -> Path:
    """Return a free name in `out`/pictures. A record's name is users' text."""
    stem = re.sub(r"[^\w.-]", "_", record)
    while (path := out / "pictures" / f"{stem}.png").exists():
        stem += "_"
    return path
