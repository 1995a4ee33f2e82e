"""The studies `teacher`, `student`, `scarcity` and `imbalance`, each at the tiny size."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score, roc_auc_score

import fedapnea
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.events import Events, Reference
from fedapnea.simulation.comparison.detections import Detections, count_detections
from fedapnea.simulation.studies import imbalance, scarcity, student, teacher
from fedapnea.simulation.studies.framework.files import write_study
from fedapnea.simulation.studies.framework.run import variant_settings
from fedapnea.simulation.studies.framework.variants import StudyContext
from tests.simulation.studies.findings import find

pytestmark = pytest.mark.slow


@pytest.fixture
def write(tmp_path):
    """Return a function that writes a study, and gives its results and its rows of predictions."""

    def written(module, findings):
        name = module.__name__.rpartition(".")[2]
        results = write_study(tmp_path, name, "tiny", findings, module.STUDY.conclude(findings), [])
        return results, pd.read_csv(tmp_path / "predictions.csv")

    return written


def beats_only(prepared):
    return prepared[0], [replace(night, has_waveform=False, sensor=None) for night in prepared[1]]


def concludes_from_each_variant_alone(module, findings):
    return all(module.STUDY.conclude({name: own}).answer for name, own in findings.items())


def test_events_that_end_late_by_known_times_have_that_displacement(nights):
    truth = Events.of([100, 200, 300, 400], 20)
    found = Events.of([102, 206, 600], 20)
    reference = Reference.from_events(truth, 720)
    counts = count_detections(nights[0], reference, found, reference.apnea, correction_s=-10)
    rows = pd.DataFrame([{"seed": 0, "record": "a", **counts}])
    detections = Detections(rows, pd.DataFrame({"record": ["a"], "subject": ["a"]}))
    assert [figure.value for figure in detections.displacement()] == pytest.approx([-6, 2])
    assert detections.score("event").value == pytest.approx(2 * 2 / (3 + 4))
    assert detections.score("minute").value == 1


def test_the_teacher_study_agrees_with_simulate_and_marks_what_was_tuned_on_test_people(prepared, write):
    findings = find(teacher.STUDY, prepared)
    results, rows = write(teacher, findings)
    table = results.table("detection").set_index("teacher")
    assert [*table.index[:5]] == ["DHR", "LF/HF", "EDR", "Consensus", "Learned"]
    assert "leaks" in table.index[-1]
    for title, arm in (("Consensus", "rules"), ("Learned", "learned")):
        own = rows[rows.arm == arm]
        assert table.minute_f1[title] == pytest.approx(f1_score(own.reference, own.predicted))
        assert table.event_f1[title] == pytest.approx(
            findings["teachers"].results.teacher_events[arm].f1.value
        )
    assert "12 simulated test people" in results.answer

    (finding,) = findings.values()
    untimed = finding.measurements.query("detector != 'edr'").filter(regex="^(?!event|window|displacement)")
    conclusion = teacher.STUDY.conclude({"teachers": replace(finding, measurements=untimed)})
    assert "minute F1" in conclusion.answer[0]
    assert ["only beat times" in conclusion.notes[0], "timed events" in conclusion.notes[1]] == [True, True]


def test_the_student_study_sets_the_papers_estimate_beside_the_measurement(prepared, write):
    findings = find(student.STUDY, prepared)
    results, rows = write(student, findings)
    own = rows.query("variant == 'paper' and task == 'bcg' and arm == 'federated'")
    right, follows = (own.teacher == own.reference).mean(), (own.teacher == own.predicted).mean()
    first = results.table("minutes").iloc[0]
    assert first.estimated == pytest.approx(right * follows + (1 - right) * (1 - follows))
    assert first.measured == pytest.approx((own.predicted == own.reference).mean())
    turned = results.table("changes").set_index("change").labels_changed
    assert turned["As in the paper"] == 0 < turned["Timing error up to 30 s"]
    assert turned["40% wrong labels"] == pytest.approx(0.4, abs=0.02)
    assert concludes_from_each_variant_alone(student, findings)


def test_the_scarcity_study_gives_what_federation_adds_to_a_sites_own_model(prepared, write):
    context = StudyContext("full", prepared[0], cross_validated=True)
    chosen = [own for own in scarcity.STUDY.variants(context) if own.name.split("-")[1] == "5"]
    findings = find(scarcity.STUDY, prepared, chosen, ecg_model="lenet5")
    results, rows = write(scarcity, findings)
    plain = rows.query("variant == 'plain-5' and task == 'ecg'")
    auc = {arm: roc_auc_score(own.reference, own.probability) for arm, own in plain.groupby("arm")}
    gain = auc.pop("federated") - np.mean([*auc.values()])
    assert results.table("gains").federation.item() == pytest.approx(gain)
    assert results.tables["splits"].shown[0][1:] == ["By person", "By segment (leaks)"]
    assert any("not the paper's cnn-bilstm" in note for note in results.notes)
    assert concludes_from_each_variant_alone(scarcity, findings)


def test_the_imbalance_study_marks_the_papers_split_as_leaking(prepared, write):
    findings = find(imbalance.STUDY, prepared, ecg_model="features-ann")
    results, rows = write(imbalance, findings)
    pooled = rows.query("task == 'ecg' and arm == 'centralized'")
    accuracy = (pooled.predicted == pooled.reference).groupby(pooled.variant).mean()
    leak = results.table("splits").set_index("method").leak
    assert leak["DCGAN"] == pytest.approx(accuracy["dcgan-segment"] - accuracy["dcgan"])
    assert any("split by segment leak" in note for note in results.notes)
    assert [own.results.leaks for own in results.variants.values()] == [False, False, True, True]
    assert results.variants["smote-segment"].results.answer.startswith("With a split by segment, which leaks")
    assert concludes_from_each_variant_alone(imbalance, findings)


@pytest.mark.parametrize(("module", "reason"), [(scarcity, "waveform"), (student, "no bed sensor")])
def test_a_study_of_waveforms_refuses_beat_times_and_says_why(prepared, module, reason):
    with pytest.raises(InputError, match=reason):
        find(module.STUDY, beats_only(prepared))


@pytest.mark.parametrize("module", [teacher, student, scarcity, imbalance])
@pytest.mark.parametrize("size", ["full", "quick"])
def test_every_variant_has_valid_settings_and_none_leaks_where_the_user_names_the_test(
    prepared, module, size
):
    for cross_validated in (True, False):
        context = StudyContext(size, prepared[0], cross_validated)
        splits = {
            variant_settings(module.STUDY, context, {}, own).split for own in module.STUDY.variants(context)
        }
        assert cross_validated or splits == {None}


def test_a_whole_study_cannot_be_given_a_leaking_split(cohort, tmp_path):
    with pytest.raises(InputError, match="--split segment leaks"):
        fedapnea.study("imbalance", cohort, tmp_path / "out", split="segment")
