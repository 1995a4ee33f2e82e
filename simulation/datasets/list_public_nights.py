"""Rebuild the package's table of public nights.

Usage: python -m fedapnea.simulation.datasets.list_public_nights DATA/apnea-ecg DATA/hugcdn ...
"""

import sys
from collections.abc import Sequence
from pathlib import Path

from fedapnea.client.data.fingerprint import fingerprint_recording
from fedapnea.client.data.public_nights import TABLE, PublicNight, PublicNights
from fedapnea.client.io import find_recordings, read
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.models.lineage import PUBLIC_SETS
from fedapnea.shared.storage.documents import write_document


def list_public_nights(folders: Sequence[Path]) -> PublicNights:
    entries = [entry for folder in folders for entry in find_recordings(folder, Channels())]
    return PublicNights(
        nights=tuple(
            PublicNight(
                dataset=entry.dataset,
                record=entry.record,
                subject=entry.subject,
                fingerprint=fingerprint_recording(read(entry.path)).to_text(),
            )
            for entry in entries
            if entry.dataset in PUBLIC_SETS
        )
    )


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    write_document(TABLE, list_public_nights([Path(folder) for folder in sys.argv[1:]]))
