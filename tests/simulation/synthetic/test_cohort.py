import json

import edfio
import numpy as np
import pandas as pd
import pytest

from fedapnea.client.io import find_recordings, read
from fedapnea.shared.core.errors import InputError
from fedapnea.simulation.synthetic import synth, synth_night

LIGHT = {"bed": "piezo-film", "ecg_fs": 100, "bcg_fs": 50}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_seed_alone_decides_the_bytes(tmp_path):
    for name, subjects, seed in [("a", 3, 1), ("b", 3, 1), ("fewer", 1, 1), ("other", 1, 2)]:
        synth(tmp_path / name, subjects=subjects, minutes=2, seed=seed, bed="mixed")
    a, b, fewer, other = (contents(tmp_path / name) for name in ("a", "b", "fewer", "other"))
    assert a == b
    assert a["sim001.edf"] == fewer["sim001.edf"] != other["sim001.edf"]


def test_a_file_reads_back_as_the_night_in_memory(tmp_path):
    synth(tmp_path, subjects=3, minutes=10, bed="mixed")
    for index, entry in enumerate(find_recordings(tmp_path)):
        written, made = read(entry.path), synth_night(index, minutes=10, bed="mixed").recording
        assert written.simulated and not written.warnings
        assert entry.ahi == 6 * len(made.reference.events)
        np.testing.assert_array_equal(written.reference.events.start_s, made.reference.events.start_s)
        np.testing.assert_array_equal(written.reference.apnea, made.reference.apnea)
        for found, true in ((written.ecg, made.ecg), (written.bcg, made.bcg)):
            assert (found.channels, found.fs) == (true.channels, true.fs)
            np.testing.assert_allclose(found.read(), true.read(), atol=np.abs(true.read()).max() / 20000)


def test_twelve_people_span_the_severities(tmp_path):
    nights = synth(tmp_path, subjects=12, **LIGHT)
    assert np.histogram(nights.ahi, [0, 5, 15, 30, 120])[0].tolist() == [3, 3, 3, 3]
    assert list(pd.read_csv(tmp_path / "subjects.csv")) == ["record", "subject", "ahi"]
    healthy = read(tmp_path / f"{nights.record[nights.ahi == 0].iloc[0]}.edf").reference
    assert healthy.apnea.tolist() == [False] * 40


def test_breath_holds_follow_the_published_protocols(tmp_path):
    synth(tmp_path, subjects=2, protocol="breath-hold", **LIGHT)
    v1, v2 = (set(edfio.read_edf(tmp_path / f"sim00{n}.edf").annotations) for n in (1, 2))
    scored = (0, None, "Scored for apnea")
    holds_s = (60, 120, 180, 240, 480, 540, 600, 660)
    assert v1 == {scored, (300, 180, "Invalid"), *((start_s, 30, "Breath hold") for start_s in holds_s)}
    assert v2 == {scored, *((start_s, 30, "Breath hold") for start_s in (60, 150, 240, 330))}
    assert read(tmp_path / "sim001.edf").reference.minute_start_s.tolist() == [0, *holds_s]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"subjects": 0}, "--subjects must be a whole number from 1 to 999"),
        ({"minutes": 721}, "--minutes"),
        ({"minutes": 2.5}, "whole number"),
        ({"seed": -1}, "--seed"),
        ({"bcg_fs": 49}, "--bcg-fs"),
        ({"ecg_fs": 2000}, "--ecg-fs"),
        ({"bed": "hammock"}, "load-cells, piezo-film, pneumatic-mat, mixed"),
        ({"protocol": "v3"}, "sleep, v1, v2, breath-hold"),
        ({"protocol": "v1", "minutes": 5}, "fixed length"),
        ({"protocol": "v1", "rhythm_from": "nights"}, "Leave out --protocol"),
        ({"rhythm_from": "no-such-folder"}, "does not exist"),
        ({"minutes": 480, "ecg_fs": 1000, "bcg_fs": 1000}, "Use --minutes 192"),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_written(tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        synth(tmp_path / "out", **settings)
    assert not any(tmp_path.iterdir())


def test_force_replaces_a_cohort_but_never_blends_two(tmp_path):
    synth(tmp_path, subjects=2, minutes=1, **LIGHT)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="--force"):
        synth(tmp_path, subjects=2, minutes=2, **LIGHT)
    with pytest.raises(InputError, match=r"sim002\.edf is not part"):
        synth(tmp_path, subjects=1, minutes=2, force=True, **LIGHT)
    assert contents(tmp_path) == before
    synth(tmp_path, subjects=2, minutes=2, force=True, **LIGHT)
    assert read(tmp_path / "sim002.edf").duration_s == 120


def test_the_command_takes_a_config_and_prints_json(tmp_path, run_command):
    (tmp_path / "c.toml").write_text('subjects = 5\nprotocol = "v2"\nbed = "piezo-film"\nbcg_fs = 1000\n')
    done = run_command("synth", "out", "--config", "c.toml", "--subjects", 1, "--json", cwd=tmp_path)
    (record,) = json.loads(done.stdout)["records"]
    assert (record["minutes"], record["apnea_minutes"], record["ahi"]) == (7, 4, None)
    assert read(tmp_path / "out" / "sim001.edf").bcg.fs == 1000
