import os
import shutil
from dataclasses import asdict

import numpy as np
import pytest

from benchmarks.speed.beats import write_nights
from fedapnea.client.data import night_cache, nights
from fedapnea.client.data.night_cache import NightCache
from fedapnea.client.io import find_recordings
from fedapnea.shared.core.recording import Channels


@pytest.fixture
def data(tmp_path):
    return write_nights(tmp_path / "data", [0], minutes=20)


@pytest.fixture
def hashed(monkeypatch):
    names = []
    monkeypatch.setattr(
        night_cache, "file_checksum", lambda file: names.append(file.name) or nights.file_checksum(file)
    )
    return names


def start(data, feature_sets=("heart",)):
    return NightCache(data.parent / "cache", Channels()).open(find_recordings(data)[0], feature_sets)


def test_an_unchanged_night_is_the_same_without_being_read(prepared, tmp_path, monkeypatch):
    entry, night = prepared[0][0], prepared[1][0]
    shutil.copytree(night.folder, tmp_path / night.folder.name)
    first, fingerprint = NightCache(tmp_path, Channels()).open(entry, ["bed"])
    monkeypatch.delattr(nights, "read_pair")
    second, again = NightCache(tmp_path, Channels()).open(entry, ["bed"])
    assert first.alignment and len(first.reference.events)
    np.testing.assert_equal(asdict(second), asdict(first))
    assert again == fingerprint


def test_a_change_that_keeps_a_files_size_and_date_is_noticed_and_only_that_file_is_hashed(data, hashed):
    events, before = data / "night0000.events.csv", start(data)[0]
    status = events.stat()
    events.write_text(events.read_text().replace(",25\n", ",12\n"))
    os.utime(events, ns=(status.st_atime_ns, status.st_mtime_ns))
    hashed.clear()
    after = start(data)[0]
    assert (set(before.reference.events.duration_s), set(after.reference.events.duration_s)) == ({25}, {12})
    assert hashed == [events.name]


def test_a_reference_that_comes_later_is_read(data):
    events = (data / "night0000.events.csv").rename(data.parent / "events")
    assert start(data)[0].reference is None
    events.rename(data / "night0000.events.csv")
    assert start(data)[0].is_scored


def test_settings_that_come_later_in_a_folder_above_are_read(data):
    start(data)
    (data.parent / "reading.toml").write_text("scored = true\n")
    assert "reading.toml" in start(data)[0].checksums


@pytest.mark.parametrize("name", ["night.json", "heart.npy"])
def test_what_the_cache_has_lost_is_made_again(data, name):
    night, fingerprint = start(data)
    (night.folder / name).unlink()
    assert start(data)[1] == fingerprint
    assert (night.folder / name).exists()
