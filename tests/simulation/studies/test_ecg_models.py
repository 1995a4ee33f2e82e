"""The studies `models`, `decomposition` and `severity`, at their tiny size."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score

from fedapnea.client.data.nights import prepare
from fedapnea.client.io import find_recordings
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.recording import Channels
from fedapnea.shared.evaluation.ahi import SEVERITIES
from fedapnea.simulation.arms.severity_vote import winners
from fedapnea.simulation.studies import decomposition, models, severity
from fedapnea.simulation.studies.framework.files import write_study
from fedapnea.simulation.studies.framework.variants import StudyContext
from fedapnea.simulation.synthetic import synth
from tests.simulation.studies.findings import find

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def few(tmp_path_factory):
    """Four people of three minutes, which is what the waveform models can afford."""
    folder = tmp_path_factory.mktemp("few")
    synth(folder / "data", subjects=4, minutes=3, bed="piezo-film", ecg_fs=100)
    entries = find_recordings(folder / "data")
    return entries, [prepare(entry, Channels(), ["waveform", "modes"], folder / "cache") for entry in entries]


def run(module, prepared, out):
    findings = find(module.STUDY, prepared)
    name = module.__name__.rpartition(".")[2]
    return write_study(out, name, "tiny", findings, module.STUDY.conclude(findings), [])


def test_models_are_ranked_by_their_predictions_and_shown_under_the_papers_split(prepared, tmp_path):
    results = run(models, prepared, tmp_path)
    rows = pd.read_csv(tmp_path / "predictions.csv").query("task == 'ecg'")
    accuracy = (rows.predicted == rows.reference).groupby([rows.arm, rows.variant]).mean()
    table = results.table("accuracy").set_index("model")
    assert table["federated"].to_dict() == pytest.approx(accuracy["federated"].to_dict())
    assert table["federated"].is_monotonic_decreasing
    assert f"{table.index[0]} does best" in results.answer
    pooled = accuracy["centralized"]
    (leak,) = results.table("splits")["leak"]
    assert leak == pytest.approx(pooled["features-ann-segment"] - pooled["features-ann"])
    assert results.table("cost").set_index("model")["bytes"]["hrv-logistic"] == 4 * 15


def test_pretrained_weights_are_in_a_study_only_when_they_are_named(prepared):
    context, named = StudyContext("full", prepared[0], cross_validated=True), "emd-resnet50-imagenet"
    for study in (models.STUDY, decomposition.STUDY):
        for asked in ({}, {"ecg_model": named}):
            trained = {
                variant.flags["ecg_model"] for variant in study.variants(replace(context, asked=asked))
            }
            assert (named in trained) == bool(asked)


def test_the_official_split_and_that_by_record_are_run_where_the_data_has_them(prepared, real_data):
    def splits(entries, cross_validated=True):
        return {
            v.flags.get("split")
            for v in models.STUDY.variants(StudyContext("full", entries, cross_validated))
        }

    real = find_recordings(real_data("apnea-ecg"))
    assert splits(real) == {None, "official", "record", "segment"}
    assert splits(prepared[0]) == {None, "segment"}
    assert splits(real, cross_validated=False) == {None}


def test_decomposition_reports_what_nca_made_of_each_mode(few, tmp_path):
    results = run(decomposition, few, tmp_path)
    assert results.answer.startswith("On 4 simulated test people")
    selection = results.table("selection")
    assert selection["mode"].tolist() == [1, 2, 3, 4, 5, 6]
    assert selection["weight"].between(0, 1).all()
    assert any("no reproduction" in note for note in results.notes)


def test_every_event_free_half_minute_of_the_test_nights_votes_once(few, tmp_path):
    results = run(severity, few, tmp_path)
    votes = pd.read_csv(tmp_path / "measurements.csv")
    cast = votes.groupby(["variant", "arm"])[list(SEVERITIES)].sum().sum(axis=1)
    assert cast.tolist() == [2 * sum((~night.reference.apnea).sum() for night in few[1])] * 3
    assert len(results.table("grades")) == 3
    assert "4 simulated test people" in results.answer


def test_grading_agrees_with_scikit_learn_and_counts_a_silent_night_as_wrong():
    ballots = np.array([[5, 1, 0, 0], [2, 2, 0, 0], [0, 3, 1, 0], [0, 0, 1, 7], [0, 0, 0, 0]])
    grades = [0, 1, 2, 3, 3]
    names = list("abcde")
    votes = pd.DataFrame(ballots, columns=SEVERITIES).assign(
        grade=grades, record=names, subject=names, seed=0
    )
    grading = severity.Grading.of(votes)
    assert winners(ballots).tolist() == [0, 1, 1, 3, -1]
    assert (grading.nights.value, grading.commonest.value, grading.silent_nights) == (0.6, 0.4, 1)
    truth, given = np.repeat(grades, ballots.sum(axis=1)), np.repeat(np.tile(range(4), 5), ballots.ravel())
    assert grading.segments.value == pytest.approx((truth == given).mean())
    assert grading.f1.value == pytest.approx(f1_score(truth, given, average="macro"))


@pytest.mark.parametrize("module", [decomposition, severity])
def test_a_study_of_waveforms_refuses_beats_and_other_models(module, few):
    with pytest.raises(InputError, match="has only beat times"):
        find(module.STUDY, (few[0], [replace(night, has_waveform=False) for night in few[1]]))
    with pytest.raises(InputError, match="--ecg-model"):
        module.STUDY.variants(StudyContext("tiny", few[0], True, {"ecg_model": "lenet5"}))
