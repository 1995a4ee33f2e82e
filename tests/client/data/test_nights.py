import resource
import shutil
from dataclasses import replace

import numpy as np
import psutil
import torch

from fedapnea.client.data.nights import prepare
from fedapnea.client.io import find_recordings
from fedapnea.client.labels import targets
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.models import MODELS
from fedapnea.shared.protocol.rules import RuleSettings


def test_a_night_is_prepared_once_and_again_when_its_reference_changes(cohort, tmp_path):
    data = tmp_path / "data"
    data.mkdir()
    edf = shutil.copy(sorted(cohort.glob("*.edf"))[0], data / "night.edf")

    def stamp():
        night = prepare(find_recordings(edf)[0], Channels(), ["heart"], tmp_path / "cache")
        return (night.folder / "heart.npy").stat().st_ino, (night.folder / "heart.npy").stat().st_mtime_ns

    first = stamp()
    assert stamp() == first
    (data / "night.events.csv").write_text("start_s,duration_s\n100,20\n")
    assert stamp() != first


def test_movement_and_bad_ecg_are_never_taught_as_normal(nights, monkeypatch):
    night = nights[0]
    monkeypatch.setattr(targets, "_remembered", {})
    monkeypatch.setattr(type(night), "movement", lambda self: Events.of(100, 10))
    monkeypatch.setattr(type(night), "unusable_ecg", lambda self: Events.of(300, 120))
    windows = targets.from_teacher(night, MODELS["paper"], RuleSettings(), 15, torch.device("cpu")).labelled
    left_out = set(np.arange(0, 691, 15)) - set(windows.centre_s - 15)
    assert left_out == {75, 90, 105, *range(285, 406, 15)}
    minutes = targets.from_reference(night, MODELS["context"]).labelled
    assert set(range(12)) - set(minutes.centre_s // 60) == {5, 6}


def test_a_site_can_hold_more_nights_open_than_the_default_file_limit(nights, tmp_path):
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    many = [replace(nights[0], folder=tmp_path / str(number)) for number in range(400)]
    for night in many:
        night.folder.symlink_to(nights[0].folder)
    resource.setrlimit(resource.RLIMIT_NOFILE, (300, limits[1]))
    try:
        feature_sets = [night.features("heart") for night in many]
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert np.array_equal(feature_sets[-1], nights[0].features("heart"))


def test_training_holds_few_files_open_however_many_the_nights(nights, tmp_path):
    many = [replace(nights[0], folder=tmp_path / str(number)) for number in range(400)]
    for night in many:
        night.folder.symlink_to(nights[0].folder)
    before = psutil.Process().num_fds()
    inputs = [night.inputs(MODELS["context"]) for night in many]
    assert all(np.array_equal(own[:, :9], nights[0].features("heart")[:, :9]) for own in inputs)
    assert psutil.Process().num_fds() - before < 200
