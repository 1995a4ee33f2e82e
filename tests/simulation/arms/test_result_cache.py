import pytest

import fedapnea
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models.detector import load_detector

pytestmark = pytest.mark.slow


def test_an_interrupted_simulation_trains_only_the_missing_folds_and_ends_the_same(
    cohort, nights, tmp_path, monkeypatch
):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)  # One worker is quicker.
    flags = {"tasks": ["ecg"], "arms": ["centralized"], "sites": 2, "folds": 3, "rounds": 2, "epochs": 1}
    flags |= {"ecg_model": "linear", "cache": nights[0].folder.parent}
    whole, out = tmp_path / "whole", tmp_path / "out"
    fedapnea.simulate(cohort, whole, **flags)

    def stop(stage, done, total):
        if (stage, done) == ("Folds finished", 2):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fedapnea.simulate(cohort, out, progress=stop, **flags)
    assert [path.name for path in out.iterdir()] == ["unfinished"]
    with pytest.raises(InputError, match=r"other settings \(rounds was 2\)"):
        fedapnea.simulate(cohort, out, **flags | {"rounds": 3})

    totals = {}
    fedapnea.simulate(cohort, out, progress=lambda stage, _, total: totals.update({stage: total}), **flags)
    assert totals["Training, centralized"] == 2  # The rounds of one fold.
    assert sorted(path.name for path in out.iterdir()) == sorted(path.name for path in whole.iterdir())
    assert (out / "predictions.csv").read_bytes() == (whole / "predictions.csv").read_bytes()
    resumed, direct = (load_detector(run / "models/ecg-centralized.safetensors") for run in (out, whole))
    assert resumed.fingerprint == direct.fingerprint
