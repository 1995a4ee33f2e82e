"""A damaged file is read or explained, never a crash."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fedapnea.client.io import find_recordings, read
from fedapnea.shared.core.errors import InputError
from tests.client.io.forms import FORMS
from tests.client.io.test_references import NSRR
from tests.shared.signals.hearts import beat_times, draw_ecg

TOKENS = [b"9" * 12, b"9" * 400, b"1e308", b"1e-320", b"nan", b"\xff\xff\xff\x7f", "²".encode()]
TOKENS += [bytes([byte]) for byte in b'0-+.,;:"#~/x \t\r\n\0\x14']
EDITS = st.tuples(st.integers(0, 60) | st.integers(0, 900), st.integers(0, 9), st.sampled_from(TOKENS))
BESIDE = {"night.xml": NSRR, "night.events.csv": "start,end,type\n23:59:50,00:00:05,OA\n"}


@pytest.fixture(
    scope="module",
    params=[
        ("bdf", "night.bdf"),
        ("wfdb-varied-segments", "night.hea"),
        ("wfdb-varied-segments", "part1.hea"),
        ("csv-iso-date", "night.csv"),
        ("text-without-header", "night.txt"),
        ("rr-polar", "night.csv"),
        ("matlab-struct", "night.mat"),
        *(("edf", name) for name in BESIDE),
    ],
    ids="/".join,
)
def victim(request, tmp_path_factory):
    form, name = request.param
    folder = tmp_path_factory.mktemp("damage")
    seconds = 3 if form.startswith(("csv", "text")) else 90
    path, channels = FORMS[form](draw_ecg(beat_times(seconds), seconds, 100), 100, folder)
    if name in BESIDE:
        (folder / name).write_text(BESIDE[name])
    return path, channels, folder / name, (folder / name).read_bytes()


@settings(max_examples=25)
@given(edits=st.lists(EDITS, min_size=1, max_size=3))
def test_damage_is_read_or_explained(victim, edits):
    path, channels, file, raw = victim
    for at, length, token in edits:
        raw = raw[:at] + token + raw[at + length :]
    file.write_bytes(raw)
    try:
        find_recordings(path.parent)
        recording = read(path, channels)
        assert np.isfinite(recording.duration_s)
        assert recording.ecg is None or recording.ecg.read().shape == (1, recording.ecg.length)
    except InputError as error:
        assert str(path.parent) in str(error)
