import edfio
import numpy as np
import pandas as pd
import pytest

from fedapnea.client.io import find_recordings
from fedapnea.shared.core.errors import InputError
from fedapnea.simulation.synthetic import BedClock, ClockSettings, Restart, draw_clock, synth

LIGHT = {"bed": "piezo-film", "ecg_fs": 100, "bcg_fs": 50}


def test_a_fast_clock_records_a_tone_lower_and_a_restart_skips_part_of_it():
    fs, hz = 50, 7.3
    tone = np.sin(2 * np.pi * hz * np.arange(7000 * fs) / fs)
    clock = BedClock(6000, offset_s=12.345, drift_ppm=200, restarts=(Restart(1000, 41.5),))
    bed_s = np.arange(6000 * fs) / fs
    true_s = 12.345 + bed_s / 1.0002 + 41.5 * (bed_s >= 1000)
    logged = clock.resample([tone, -tone], fs)
    np.testing.assert_allclose(logged[1], -np.sin(2 * np.pi * hz * true_s), atol=1e-3)


def test_outside_the_night_the_bed_is_empty_but_not_flat():
    tone = np.sin(2 * np.pi * np.arange(3000) / 50)
    before, during, after = BedClock(180, offset_s=-60).resample(tone, 50).reshape(3, -1)
    np.testing.assert_allclose(during, tone, atol=1e-5)
    assert 0 < before.std() < 0.05 and 0 < after.std() < 0.05


@pytest.mark.parametrize("night_s", [60, 2400, 8 * 3600])
def test_drawn_clocks_fill_their_limits_and_cover_nearly_the_whole_night(night_s):
    rng = np.random.default_rng(night_s)
    clocks = [draw_clock(rng, night_s, ClockSettings(max_drift_ppm=200, restarts=2)) for _ in range(200)]
    for values, limit in (
        ([clock.drift_ppm for clock in clocks], 200),
        ([clock.header_error_s for clock in clocks], 12 * 3600 + 0.5),
        ([clock.offset_s for clock in clocks], 0.02 * night_s),
    ):
        assert -limit <= min(values) < -0.8 * limit and 0.8 * limit < max(values) <= limit
    for clock in clocks:
        assert abs(clock.heart_s(clock.duration_s) - night_s) < 0.02 * night_s + 1.1
        assert all(0 < clock.heart_s(restart.bed_s) < night_s for restart in clock.restarts)


def test_separate_files_hold_the_one_files_signals_where_the_table_says(tmp_path):
    one, two = tmp_path / "one", tmp_path / "two"
    synth(one, subjects=3, minutes=10, **LIGHT)
    synth(two, subjects=3, minutes=10, separate_files=True, max_drift_ppm=2000, restarts=1, **LIGHT)
    assert (one / "subjects.csv").read_bytes() == (two / "subjects.csv").read_bytes()
    clocks = pd.read_csv(two / "clocks.csv")
    assert clocks.record.tolist() == ["sim001"] * 2 + ["sim002"] * 2 + ["sim003"] * 2
    for record, rows in clocks.groupby("record"):
        both = edfio.read_edf(one / f"{record}.edf")
        heart, bed = (edfio.read_edf(two / f"{record}_{side}.edf") for side in ("ECG", "BCG"))
        assert (heart.labels, bed.labels) == (("ECG",), ("BCG1",))
        assert heart.annotations == both.annotations
        np.testing.assert_array_equal(heart.signals[0].data, both.signals[0].data)
        stated_s = (bed.startdatetime - heart.startdatetime).total_seconds()
        assert stated_s == pytest.approx(rows.offset_s.iloc[0] + rows.header_error_s.iloc[0])

        logged, true = np.diff(bed.signals[0].data), np.diff(both.signals[1].data)
        for row in rows.itertuples():
            samples = round(50 * row.bed_start_s) + np.arange(50 * 15, 50 * 45)
            places = 50 * row.offset_s + samples / (1 + row.drift_ppm * 1e-6)
            assert np.corrcoef(logged[samples], np.interp(places, np.arange(len(true)), true))[0, 1] > 0.9


def test_the_table_of_clocks_is_no_recording(tmp_path):
    synth(tmp_path, subjects=2, minutes=2, separate_files=True, **LIGHT)
    (tmp_path / "subjects.csv").unlink()
    assert all(entry.record.startswith("sim") for entry in find_recordings(tmp_path))


def test_one_form_is_not_written_over_the_other(tmp_path):
    synth(tmp_path, subjects=1, minutes=1, **LIGHT)
    with pytest.raises(InputError, match=r"sim001\.edf is not part of the new cohort"):
        synth(tmp_path, subjects=1, minutes=1, separate_files=True, force=True, **LIGHT)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"separate_files": False, "max_drift_ppm": 50}, "--max-drift-ppm needs .* --separate-files"),
        ({"max_drift_ppm": float("nan")}, "--max-drift-ppm must be a number from 0 to 5000"),
        ({"max_offset_s": -1}, "--max-offset-s"),
        ({"restarts": 11}, "--restarts"),
        ({"max_stagger_s": 40000, "bcg_fs": 1000}, "Use --max-stagger-s 4922"),
    ],
)
def test_a_bad_clock_is_refused_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        synth(tmp_path / "out", **{"separate_files": True, **settings})
    assert not any(tmp_path.iterdir())
