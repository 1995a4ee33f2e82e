from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fedapnea.client.data.fingerprint import (
    Fingerprint,
    FingerprintIndex,
    find_copies,
    fingerprint_night,
    fingerprint_recording,
)
from fedapnea.client.data.public_nights import find_public_night
from fedapnea.client.io import read
from fedapnea.shared.core.events import Events
from fedapnea.shared.core.recording import Recording


def heart(seed, minutes=60, noise_s=0.02, cycle_s=50):
    """Every such heart has the same apnea cycles and the same breathing. Only its noise is its own."""
    t = np.arange(70 * minutes) * 0.9
    rr_s = 0.9 + 0.1 * np.sin(2 * np.pi * t / cycle_s) + 0.03 * np.sin(2 * np.pi * t / 4.3)
    return np.cumsum(rr_s + np.random.default_rng(seed).normal(0, noise_s, len(t)))


def fingerprint(beats_s, **fields):
    return fingerprint_recording(Recording("night", beats_s[-1], beats_s=beats_s, **fields))


@settings(max_examples=15)
@given(seed=st.integers(0, 2**31), start_s=st.floats(0, 1800), fs=st.sampled_from([100, 128, 1000]))
def test_a_night_is_found_after_trimming_and_rounding_and_no_other_is(seed, start_s, fs):
    hearts = [heart(seed + n) for n in range(3)]
    stored = FingerprintIndex([Fingerprint.from_text(fingerprint(own).to_text()) for own in hearts])
    part = hearts[1][(hearts[1] > start_s) & (hearts[1] < start_s + 1800)] - start_s
    assert stored.find(fingerprint(np.round(part * fs) / fs)) == [1]


def test_hearts_that_share_only_their_rhythm_or_their_gaps_are_not_copies():
    gap = Events.of(600, 2400)
    nights = [fingerprint(heart(seed), invalid=gap) for seed in range(10)]
    nights += [fingerprint(heart(seed, noise_s=0.01)) for seed in range(10, 30)]
    assert find_copies(nights) == []


def test_a_night_too_short_for_a_match_is_still_its_own_exact_copy():
    assert find_copies([fingerprint(heart(seed, minutes=3)) for seed in (1, 2, 1)]) == [(0, 2)]


def test_a_prepared_night_has_its_recordings_fingerprint(prepared):
    entry, night = (own[0] for own in prepared)
    recording = read(entry.path)
    assert fingerprint_night(night) == fingerprint_recording(recording)
    bed_only = fingerprint_recording(replace(recording, ecg=None))
    assert fingerprint_night(replace(night, has_heartbeats=False)) == bed_only


@pytest.mark.parametrize("record", ["a01", "a06"])
def test_twenty_minutes_of_raw_ecg_are_known_as_the_public_night_that_they_are_from(real_data, record):
    found = find_public_night(fingerprint_recording(read(real_data("edf") / f"{record}-excerpt.edf")))
    assert (found.dataset, found.record) == ("apnea-ecg", record)


def test_the_nights_that_apnea_ecg_holds_twice_are_copies_and_one_persons_others_are_not(real_data):
    names = ["c05", "c06", "x22", "x35", "x33", "x34", "c07"]
    nights = [fingerprint_recording(read(real_data("apnea-ecg") / f"{name}.hea")) for name in names]
    assert find_copies(nights) == [(0, 1), (2, 3), (4, 5)]
    assert len({find_public_night(night).subject for night in nights[2:4]}) == 1


def test_only_the_pairs_with_a_new_night_are_looked_for_again():
    nights = [fingerprint(heart(seed)) for seed in (1, 1, 2, 3, 2)]
    assert find_copies(nights) == [(0, 1), (2, 4)]
    assert find_copies(nights, compared={0, 1, 2, 3}) == [(2, 4)]
