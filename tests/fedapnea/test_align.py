"""Nights on two devices, from their files to labels and training."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import fedapnea
from fedapnea.client.data.nights import prepare
from fedapnea.client.io import find_recordings
from fedapnea.client.node.check import check_site
from fedapnea.client.node.policy.checks import shareable_beds
from fedapnea.client.node.policy.settings import Policy
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.features.bed import HAS_BEATS, INTERVAL
from fedapnea.shared.protocol.settings import JobSettings
from tests.consortium import new_server, new_site

pytestmark = pytest.mark.slow

COHORT = {"subjects": 5, "minutes": 20, "bed": "piezo-film", "ecg_fs": 100, "bcg_fs": 50, "seed": 3}


@pytest.fixture(scope="module")
def pairs(tmp_path_factory):
    """Four sound pairs, one with another person's bed, and a bed alone."""
    folder = tmp_path_factory.mktemp("pairs") / "data"
    fedapnea.synth(folder, separate_files=True, max_drift_ppm=200, max_stagger_s=200, **COHORT)
    (folder / "sim005_BCG.edf").rename(folder / "lone_BCG.edf")
    shutil.copy(folder / "sim001_BCG.edf", folder / "sim005_BCG.edf")
    return folder


@pytest.fixture(scope="module")
def nights(pairs):
    feature_sets = {"heart", "bed", "raw-bcg"}
    return {
        e.record: prepare(e, Channels(), feature_sets, pairs.parent / "cache") for e in find_recordings(pairs)
    }


def test_align_finds_the_true_clocks_and_names_the_rest(pairs, run_command, tmp_path):
    done = run_command("align", pairs, "--out", tmp_path / "out", "--json")
    records = {record["record"]: record for record in json.loads(done.stdout)["records"]}
    truth = pd.read_csv(pairs / "clocks.csv").set_index("record")
    for name in ("sim001", "sim002", "sim003", "sim004"):
        assert records[name]["offset_s"] == pytest.approx(truth.offset_s[name], abs=0.5)
        assert records[name]["agreement"] > 0.9
    assert [records[name]["aligned"] for name in ("sim005", "lone_BCG")] == [False, False]
    assert "another person" in records["sim005"]["reason"]
    assert "no heart recording" in records["lone_BCG"]["reason"]
    assert (tmp_path / "out" / records["sim005"]["picture"]).read_bytes().startswith(b"\x89PNG")


def test_a_prepared_pair_is_the_night_of_one_file(nights, tmp_path):
    fedapnea.synth(tmp_path / "one", **COHORT | {"subjects": 1})
    whole = prepare(find_recordings(tmp_path / "one")[0], Channels(), {"bed", "raw-bcg"}, tmp_path)
    moved = nights["sim001"]
    both = (moved.features("bed")[HAS_BEATS] > 0) & (whole.features("bed")[HAS_BEATS] > 0)
    assert (
        np.corrcoef(moved.features("bed")[INTERVAL, both], whole.features("bed")[INTERVAL, both])[0, 1] > 0.9
    )
    assert moved.features("raw-bcg").shape == whole.features("raw-bcg").shape


def test_a_wrong_pair_still_trains_the_ecg_model_and_never_the_student(nights):
    assert (nights["sim005"].is_scored, nights["sim005"].is_paired) == (True, False)


def test_the_student_is_neither_taught_nor_tested_where_the_bed_was_off(pairs, nights):
    truth = pd.read_csv(pairs / "clocks.csv").set_index("record").drop("sim005")
    night = nights[truth.offset_s.idxmax()]
    late_s = truth.offset_s.max()
    assert late_s > 60
    assert night.movement().covered_s(np.zeros(1), late_s - 1) == pytest.approx(late_s - 1)
    assert late_s - 6 < night.beside_bed(night.reference).minute_start_s[0] < late_s + 61


def test_a_changed_manual_offset_is_not_answered_from_the_cache(pairs, tmp_path):
    for name in ("sim001_ECG.edf", "sim001_BCG.edf"):
        shutil.copy(pairs / name, tmp_path)
    for offset_s in (5, 9):
        (tmp_path / "subjects.csv").write_text(f"record,bcg_offset_s\nsim001,{offset_s}\n")
        night = prepare(find_recordings(tmp_path)[0], Channels(), {"bed"}, tmp_path / ".cache")
        assert night.alignment.offset_s == offset_s


def test_site_check_reports_each_bed(pairs, tmp_path):
    site = new_site(tmp_path / "north", new_server(tmp_path / "server"), data=pairs)
    beds = {f.detail.partition(":")[0]: f.result for f in check_site(site) if f.check == "bed"}
    assert beds == {f"sim00{n}": "ok" for n in range(1, 5)} | {"sim005": "warning", "lone_BCG": "warning"}


def test_agreement_leaves_a_site_only_as_a_sum_over_three_people(nights):
    every, job = list(nights.values()), JobSettings()
    summary = shareable_beds(Policy(), every, job)
    assert (summary.nights, summary.aligned) == (5, 4)
    assert shareable_beds(Policy(), [nights[name] for name in ("sim001", "sim002", "sim005")], job) is None
    assert shareable_beds(Policy(), every, JobSettings(epsilon=8)) is None


def test_the_real_bed_is_aligned_and_labelled(real_data):
    """Its README: the strap keeps Beijing time, and the bed's clock is a further 132 s ahead."""
    (night,) = fedapnea.align(real_data("bed")).itertuples()
    assert night.record == "night31"
    assert night.offset_s == pytest.approx(8 * 3600 - 132, abs=3)
    assert night.agreement >= 0.9
    windows = fedapnea.pseudo_label(real_data("bed") / "night31_BCG.csv").windows.dropna()
    assert len(windows) > 40
    assert windows.bcg_start_s.between(0, 38 * 60).all()


def test_the_real_bed_is_refused_beside_other_volunteers(real_data, tmp_path):
    for number, strap in enumerate(sorted(real_data("strap").glob("*_RR.csv"))):
        (tmp_path / f"n{number}_RR.csv").symlink_to(strap)
        shutil.copy(real_data("bed") / "night31_BCG.csv", tmp_path / f"n{number}_BCG.csv")
    assert fedapnea.align(tmp_path).aligned.tolist() == [False] * 4
