"""A fault makes its minutes unusable, never normal, and leaves the rest of the night as it was."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fedapnea.client.io import read
from fedapnea.client.scoring.model import load_model
from fedapnea.client.scoring.night import score_night
from fedapnea.shared.core.events import Events
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from fedapnea.simulation.synthetic import synth_night
from tests.client.scoring.faults import FAULTS, spoil
from tests.client.scoring.models import save_untrained

FROM_S, TO_S = 480, 660


@pytest.fixture(scope="module", params=["real", "simulated"])
def clean_ecg(request, real_data):
    if request.param == "real":
        return score_night(read(real_data("edf") / "a01-excerpt.edf"), load_model())
    return score_night(
        synth_night(1, minutes=20, ahi=40, ecg_fs=128, bed="piezo-film").recording, load_model()
    )


@pytest.fixture(scope="module")
def clean_bed(tmp_path_factory):
    model = load_model(save_untrained(tmp_path_factory.mktemp("bed") / "bed.safetensors", "any-bed"))
    return score_night(synth_night(0, minutes=14, ahi=30, ecg_fs=100, bcg_fs=50).recording, model)


@pytest.fixture(scope="module")
def gappy_ecg(clean_ecg):
    return with_gap(clean_ecg)


def with_gap(night, from_s=FROM_S, to_s=TO_S):
    return score_night(replace(night.recording, invalid=Events.of(from_s, to_s - from_s)), night.model)


def check_only_the_fault_is_lost(clean, spoiled):
    inside = (clean.start_s >= FROM_S) & (clean.start_s < TO_S)
    assert clean.usable.all()
    assert spoiled.usable.tolist() == (~inside).tolist()
    assert pd.DataFrame(spoiled.minutes_table())[["probability", "predicted"]][inside].isna().all(axis=None)
    assert not spoiled.events.covered_s(np.array([FROM_S]), TO_S - FROM_S).any()


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_the_ecg(fault, clean_ecg, gappy_ecg):
    spoiled = score_night(spoil(clean_ecg.recording, "ecg", fault, FROM_S, TO_S), clean_ecg.model)
    check_only_the_fault_is_lost(clean_ecg, spoiled)
    # The other minutes are as if that stretch had not been recorded. Those beside it see a mirror image,
    # whose phase depends on the very second at which the signal is given up.
    change = abs(spoiled.probability - gappy_ecg.probability)
    assert change[[7, 11]].max() < 0.35
    assert change[np.r_[:7, 12:20]].max() < 0.15
    assert change[np.r_[:3, 16:20]].max() < 0.05


@pytest.mark.parametrize("fault", FAULTS)
def test_no_false_beat_is_kept_at_the_edge_of_a_fault(fault, clean_ecg):
    true_s = find_heartbeats(clean_ecg.recording).times_s
    beats = find_heartbeats(spoil(clean_ecg.recording, "ecg", fault, FROM_S, TO_S))
    kept_s = beats.times_s[beats.unusable.covered_s(beats.times_s - 0.1, 0.2) < 0.19]
    edges_s = kept_s[(kept_s < FROM_S + 5) | (kept_s > TO_S - 5)]
    assert abs(edges_s[:, None] - true_s).min(axis=1).max() < 0.15  # The usual match for a beat.
    assert np.isin(true_s[(true_s < FROM_S - 5) | (true_s > TO_S + 5)].round(), kept_s.round()).all()


@pytest.mark.parametrize("fault", ["nan", "overdriven", "lead off", "noise", "empty"])
def test_a_fault_in_the_bed(fault, clean_bed):
    spoiled = score_night(spoil(clean_bed.recording, "bcg", fault, FROM_S, TO_S), clean_bed.model)
    check_only_the_fault_is_lost(clean_bed, spoiled)


def test_a_gap_that_the_file_declares(clean_ecg, gappy_ecg):
    check_only_the_fault_is_lost(clean_ecg, gappy_ecg)


def test_a_gap_that_a_beds_file_declares(clean_bed):
    check_only_the_fault_is_lost(clean_bed, with_gap(clean_bed))


def test_half_an_hour_lost_amid_apneas_turns_no_minute_normal_and_leaves_far_ones_alone(real_data):
    clean = score_night(read(real_data("apnea-ecg") / "a04"), load_model())
    gappy = with_gap(clean, 200 * 60, 230 * 60)
    near, far = np.r_[195:200, 230:235], np.r_[:180, 250 : len(clean.usable)]
    assert clean.apnea[near].all()
    assert gappy.apnea[near].all()
    np.testing.assert_allclose(gappy.probability[far], clean.probability[far], atol=0.005)
