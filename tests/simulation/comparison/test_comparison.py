import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from fedapnea.simulation.arms.outcome import CurvePoint, FoldTraining
from fedapnea.simulation.comparison import Results, arm_figures, compare, summary_frame, summary_table
from fedapnea.simulation.comparison.resampling import resample_people
from tests.simulation.outcomes import make_outcome

SCIKIT_LEARN = {
    "accuracy": lambda rows: metrics.accuracy_score(rows.reference, rows.predicted),
    "sensitivity": lambda rows: metrics.recall_score(rows.reference, rows.predicted),
    "specificity": lambda rows: metrics.recall_score(rows.reference, rows.predicted, pos_label=0),
    "f1": lambda rows: metrics.f1_score(rows.reference, rows.predicted),
    "auc": lambda rows: metrics.roc_auc_score(rows.reference, rows.probability),
}


@pytest.fixture(scope="module")
def outcome():
    tasks = ("ecg", "bcg", "bcg-window", "teacher")
    return make_outcome(seeds=(3, 4), tasks=tasks, finetuned=True, unlabelled=("east",))


@pytest.fixture(scope="module")
def results(outcome):
    return compare(outcome)


def rows_of(outcome, task, arm):
    return outcome.predictions.query("task == @task and arm == @arm")


def over_seeds(rows, figure):
    return np.mean([figure(run) for _, run in rows.groupby("seed")])


def accuracy(rows):
    return (rows.predicted == rows.reference).mean()


def with_predictions(predictions, **shape):
    """Return the results of an ECG outcome whose arms call what `calls(rows)` says, by kind of arm."""
    outcome = make_outcome(tasks=("ecg",), **shape)
    rows = outcome.predictions.copy()
    for kind, predict in predictions.items():
        rows.loc[rows.arm.str.startswith(kind), "predicted"] = predict(rows)
    return compare(replace(outcome, predictions=rows))


@pytest.mark.parametrize("score", SCIKIT_LEARN)
def test_scores_are_scikit_learns_averaged_over_seeds_and_sites(outcome, results, score):
    arms = results.tasks["ecg"].arms
    expected = {
        arm: over_seeds(rows_of(outcome, "ecg", arm), SCIKIT_LEARN[score])
        for arm in ("federated", "local:north", "local:south")
    }
    mean_local = (expected["local:north"] + expected["local:south"]) / 2
    difference = getattr(results.tasks["ecg"].federated_minus["mean-local"], score)
    assert getattr(arms["federated"], score).value == pytest.approx(expected["federated"], abs=1e-12)
    assert getattr(arms["mean-local"], score).value == pytest.approx(mean_local, abs=1e-12)
    assert difference.value == pytest.approx(expected["federated"] - mean_local, abs=1e-12)


def test_intervals_match_scipys_bootstrap_of_people():
    outcome = make_outcome(people=30, tasks=("ecg",))
    task = compare(outcome).tasks["ecg"]
    federated, centralized = (rows_of(outcome, "ecg", arm) for arm in ("federated", "centralized"))
    reference, score = federated.reference.to_numpy() == 1, federated.probability.to_numpy()
    right, rival = ((rows.predicted == rows.reference).to_numpy() for rows in (federated, centralized))
    people = list(federated.groupby("subject").indices.values())

    def figures(drawn):
        rows = np.concatenate([people[person] for person in drawn])
        apnea = reference[rows]
        auc = (stats.rankdata(score[rows])[apnea].mean() - (apnea.sum() + 1) / 2) / (~apnea).sum()
        return right[rows].mean(), right[rows].mean() - rival[rows].mean(), auc

    expected = stats.bootstrap(
        [np.arange(30)], figures, n_resamples=1500, method="percentile", random_state=1
    ).confidence_interval
    arm = task.arms["federated"]
    ours = (arm.accuracy, task.federated_minus["centralized"].accuracy, arm.auc)
    for estimate, low, high in zip(ours, expected.low, expected.high, strict=True):
        assert (estimate.low, estimate.high) == pytest.approx((low, high), abs=0.07 * (high - low))


def test_a_persons_nights_are_drawn_together():
    weights = resample_people(["ann", "bob", "ann", "cy"])
    assert (weights[:, 0] == weights[:, 2]).all()
    assert (weights[:, [0, 1, 3]].sum(axis=1) == 3).all()


def test_a_site_is_judged_on_the_people_that_each_seed_gave_it(outcome, results):
    homes = outcome.splits.query("role == 'test' and site == 'south'")[["seed", "record"]]
    own = {
        arm: over_seeds(rows_of(outcome, "ecg", arm).merge(homes), accuracy)
        for arm in ("federated", "local:south", "local:north")
    }
    site = results.tasks["ecg"].sites["south"]
    assert site.own_people.gain.value == pytest.approx(own["federated"] - own["local:south"])
    assert site.accuracy_by_arm["local:north"] == pytest.approx(own["local:north"])
    assert site.all_people.local == results.tasks["ecg"].arms["local:south"].accuracy


def test_a_site_without_scored_nights_has_a_federated_figure_and_no_gain(results):
    east = results.tasks["ecg"].sites["east"].own_people
    assert east.federated.value > 0.5
    assert east.local is None
    assert east.gain is None
    assert results.tasks["bcg"].sites["east"].own_people.gain is not None


def test_agreement_is_with_the_teacher_and_only_the_student_has_one(outcome, results):
    rows = rows_of(outcome, "bcg", "federated")
    expected = (rows.predicted == rows.teacher).mean()
    assert results.tasks["bcg"].arms["federated"].teacher_agreement.value == pytest.approx(expected)
    assert expected != pytest.approx(accuracy(rows))
    assert results.tasks["ecg"].arms["federated"].teacher_agreement is None


def test_ahi_is_compared_on_the_nights_that_have_a_clinical_one():
    outcome = make_outcome(tasks=("ecg",))
    nights = outcome.nights.assign(ahi=outcome.nights.ahi.mask(outcome.nights.index < 3))
    agreement = compare(replace(outcome, nights=nights)).tasks["ecg"].arms["federated"].ahi
    estimated = 60 * rows_of(outcome, "ecg", "federated").groupby("record").predicted.mean().to_numpy()[3:]
    clinical = nights.ahi.to_numpy()[3:]
    grades = [sum(ahi >= limit for limit in (5, 15, 30)) for ahi in (estimated, clinical)]
    assert agreement.nights == 13
    assert agreement.r.value == pytest.approx(stats.pearsonr(estimated, clinical).statistic)
    assert agreement.mean_absolute_error.value == pytest.approx(np.abs(estimated - clinical).mean())
    assert agreement.severity_agreement.value == pytest.approx(np.mean(grades[0] == grades[1]))


def test_event_f1_pools_the_counts_of_the_nights(outcome, results):
    expected = over_seeds(
        outcome.teacher_events.query("arm == 'rules'"),
        lambda rows: 2 * rows.matched.sum() / (rows.detected.sum() + rows.reference.sum()),
    )
    assert results.teacher_events["rules"].f1.value == pytest.approx(expected)


def right(rows):
    return rows.reference


def a_tenth_wrong(rows):
    return rows.reference ^ (rows.start_s % 600 == 0).astype(int)


def test_the_answer_names_a_gain_and_does_not_claim_a_difference_that_is_not_there():
    answer = with_predictions({"federated": right, "centralized": right, "local": a_tenth_wrong}).answer
    assert answer == (
        "On 12 test people, the federated ECG model classifies 100.0% of minutes correctly "
        "(calling every minute normal: 71.6%): 10.0 points better "
        "than training alone (95% interval 10.0 to 10.0) and not clearly different from pooling the data "
        "(+0.0 points, 95% interval +0.0 to +0.0)."
    )


def test_the_answer_admits_that_federation_lost():
    answer = with_predictions({"federated": a_tenth_wrong, "local": right}).answer
    assert "10.0 points worse than training alone" in answer


def test_the_answer_admits_that_a_model_learned_nothing():
    assert (
        "no better than calling every minute normal" in with_predictions({"federated": lambda rows: 0}).answer
    )


def test_one_test_person_gives_figures_without_intervals():
    results = with_predictions({}, people=1, folds=1)
    assert results.tasks["ecg"].arms["federated"].accuracy.low is None
    assert "too few people for an interval" in results.answer
    assert any("one test person" in note for note in results.notes)


def test_one_class_leaves_figures_undefined_and_the_json_strict():
    outcome = make_outcome(validated=False)
    results = compare(replace(outcome, predictions=outcome.predictions.assign(reference=0, predicted=0)))
    arm = results.tasks["ecg"].arms["federated"]
    assert (arm.accuracy.value, arm.specificity.value) == (1, 1)
    assert [arm.sensitivity.value, arm.f1.value, arm.auc.value, arm.roc, arm.ahi.r.value] == [None] * 5
    assert results.training["ecg"]["federated"].curve[0].validation_accuracy is None
    json.dumps(results.model_dump(mode="json"), allow_nan=False)


def test_test_people_from_no_site_leave_the_sites_own_figures_undefined():
    outcome = make_outcome(folds=3, tasks=("ecg",))
    splits = outcome.splits.assign(site=outcome.splits.site.mask(outcome.splits.role == "test"))
    site = compare(replace(outcome, splits=splits)).tasks["ecg"].sites["north"]
    assert (site.test_people, site.own_people.gain.value) == (0, None)
    assert site.all_people.gain.value > 0


def test_an_arm_that_misses_a_fold_is_pointed_out(results):
    outcome = make_outcome(tasks=("ecg",))
    rows = outcome.predictions.query("arm != 'local:east' or fold == 0")
    assert "not every arm was tested on the same" in compare(replace(outcome, predictions=rows)).notes[0]
    assert results.notes == []


def test_effort_is_the_mean_over_an_arms_models():
    trainings = (
        FoldTraining("ecg", "local:north", 3, 0, 10.0, 0, 0.4, (CurvePoint(1, 0.6, 0.7, 0.8),)),
        FoldTraining("ecg", "local:south", 3, 0, 20.0, 0, 0.6, (CurvePoint(1, 0.4, None, None),)),
        FoldTraining("ecg", "federated", 3, 0, 5.0, 1000, 0.5, ()),
    )
    arms = compare(replace(make_outcome(tasks=("ecg",)), trainings=trainings)).training["ecg"]
    assert (arms["mean-local"].models, arms["mean-local"].seconds) == (2, 15)
    assert (arms["mean-local"].curve[0].training_loss, arms["mean-local"].curve[0].validation_accuracy) == (
        0.5,
        0.8,
    )
    assert (arms["federated"].bytes_sent, arms["federated"].curve) == (1000, [])


def test_results_survive_json_and_do_not_depend_on_the_order_or_the_types_of_rows(outcome, results):
    assert Results.model_validate_json(json.dumps(results.model_dump(mode="json"))) == results
    names = dict.fromkeys(["task", "arm", "record", "subject"], "category")
    shuffled = outcome.predictions.sample(frac=1, random_state=0).astype(names | {"predicted": "int8"})
    again = compare(replace(outcome, predictions=shuffled))
    assert summary_table(again) == summary_table(results)


def test_the_table_the_frame_and_a_models_metadata_give_the_same_figure(outcome, results):
    expected = accuracy(rows_of(outcome, "bcg", "centralized"))
    _, rows = summary_table(results)
    frame = summary_frame(results).set_index(["task", "arm"])
    assert len(frame) == len(rows)
    assert next(row for row in rows if row[:2] == ["BCG", "Centralized"])[2].startswith(f"{expected:.1%} (")
    assert frame.accuracy["bcg", "centralized"] == pytest.approx(expected)
    assert arm_figures(results, "bcg", "centralized")["accuracy"] == pytest.approx(expected)
    assert frame.accuracy["ecg", "always-normal"] == pytest.approx(1 - outcome.predictions.reference.mean())


def test_one_simulated_night_marks_everything(results):
    outcome = make_outcome()
    mixed = compare(replace(outcome, nights=outcome.nights.assign(simulated=outcome.nights.index == 0)))
    assert mixed.simulated
    assert "simulated" in mixed.answer
    assert "simulated" in summary_table(mixed)[0][0]
    assert summary_frame(mixed).simulated.all()
    assert arm_figures(mixed, "ecg", "federated")["simulated"]
    assert "simulated" not in results.answer + summary_table(results)[0][0]
