"""Training, fine-tuning and evaluating, one after the other."""

import json
import shutil
from typing import get_type_hints

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

import fedapnea
from fedapnea.client.scoring.starting_model import open_starting_model
from fedapnea.flags import SimulationFlags
from fedapnea.shared.models.detector import read_metadata
from fedapnea.simulation.config.settings import SimulationSettings
from tests import browser
from tests.client.data.test_fingerprint import heart

pytestmark = pytest.mark.slow
chromium, open_page = browser.chromium, browser.open_page

HOSTILE = "<i>St Mary"
QUICK = {"rounds": 2, "epochs": 1, "device": "cpu"}


def write_people(folder, seeds, skip_s=0):
    """Write 40 minutes of beat times for each seed. The heart rate cycles during a person's events."""
    folder.mkdir(exist_ok=True)
    rows = []
    for seed in seeds:
        events, name = 4 + 3 * (seed % 12), f"{folder.name}{seed}"
        cycling, calm = np.diff(heart(seed, 40)), np.diff(heart(seed, 40, cycle_s=1e9))
        rr_s = np.where(np.arange(len(calm)) * 0.9 < 50 * events, cycling, calm)[int(skip_s / 0.9) :]
        pd.DataFrame({"rr_ms": 1000 * rr_s}).round().to_csv(folder / f"{name}.csv", index=False)
        starts_s = np.arange(5 - skip_s, 50 * events - skip_s, 50)
        timed = pd.DataFrame({"start_s": starts_s[starts_s > 0], "duration_s": 25})
        timed.to_csv(folder / f"{name}.events.csv", index=False)
        rows.append((name, name, [HOSTILE, "north", "south"][seed % 3], 1.5 * events))
    pd.DataFrame(rows, columns=["record", "subject", "site", "ahi"]).to_csv(
        folder / "subjects.csv", index=False
    )
    return folder


@pytest.fixture(scope="module", autouse=True)
def one_worker():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)
        yield


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return tmp_path_factory.mktemp("train")


@pytest.fixture(scope="module")
def trained(root):
    data = write_people(root / "patient", range(12))
    return fedapnea.train(
        data, root / "run", init="shipped", ahi_folds=2, tensorboard=root / "curves", **QUICK
    )


@pytest.fixture(scope="module")
def mixed(root):
    """Nine strangers, and a trimmed copy of a training night under another name."""
    folder = write_people(root / "other", [5], skip_s=200)
    copy = pd.read_csv(folder / "subjects.csv")
    write_people(folder, range(100, 109))
    pd.concat([copy, pd.read_csv(folder / "subjects.csv")]).to_csv(folder / "subjects.csv", index=False)
    return folder


@pytest.fixture(scope="module")
def evaluated(trained, mixed, root):
    fedapnea.evaluate(mixed, root / "test", model=trained.models["ecg"])
    tables = (pd.read_csv(root / "test" / name) for name in ("predictions.csv", "nights.csv"))
    return json.loads((root / "test/results.json").read_text()), *tables


def test_everybody_trains_and_the_model_gives_an_ahi_with_an_interval(trained, mixed, root):
    assert trained.models == {"ecg": root / "run/models/ecg.safetensors"}
    assert json.loads(read_metadata(trained.models["ecg"])["training_data"])["people"] == 12
    assert trained.results.models["ecg"].ahi_people >= 10
    summary = fedapnea.score(mixed / "other100.csv", trained.models["ecg"]).summary
    assert summary.ahi_low < summary.ahi < summary.ahi_high


def test_fine_tuning_stays_near_the_starting_weights_and_keeps_their_lineage(trained):
    start, tuned = open_starting_model("shipped"), open_starting_model(trained.models["ecg"])
    before, after = (
        np.concatenate([own.detector.weights[name].ravel() for name in sorted(start.detector.weights)])
        for own in (start, tuned)
    )
    assert 0 < np.median(np.abs(after - before)) < 0.1 * np.median(np.abs(before))
    *earlier, last = tuned.lineage.steps
    assert tuple(earlier) == start.lineage.steps
    assert (last.command, last.people, last.datasets) == ("train", 12, ("patient",))


def test_a_model_file_names_no_record_and_holds_no_nights_digest(trained, root):
    text = json.dumps(read_metadata(trained.models["ecg"]))
    record = json.loads((root / "run/training-nights.json").read_text())
    digests = [night["fingerprint"][:12] for night in record["nights"]]
    private = [*(f"patient{n}" for n in range(12)), *digests, *trained.results.checksums.values()]
    assert len(digests) >= 12 and not [word for word in private if word in text]


def test_tensorboard_reads_the_curves_of_the_results(trained, root):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    events = (
        EventAccumulator(str(root / "curves/centralized/everybody")).Reload().Scalars("ecg/training_loss")
    )
    curve = trained.results.models["ecg"].curve
    assert [event.step for event in events] == [1, 2]
    assert [event.value for event in events] == pytest.approx([point.training_loss for point in curve])


def test_the_figures_are_scikit_learns_on_the_predictions(evaluated):
    results, rows, _ = evaluated
    groups = [(results, rows), (results["unseen"], rows[rows.seen == 0])]
    for figures, own in [*groups, *((results["sites"][site], own) for site, own in rows.groupby("site"))]:
        truth, called, probability = own.reference, own.predicted, own.probability
        expected = {
            "accuracy": metrics.accuracy_score(truth, called),
            "always_normal": metrics.accuracy_score(truth, 0 * called),
            "sensitivity": metrics.recall_score(truth, called),
            "specificity": metrics.recall_score(truth, called, pos_label=0),
            "f1": metrics.f1_score(truth, called),
            "auc": metrics.roc_auc_score(truth, probability),
        }
        assert {name: figures["minutes"][name]["value"] for name in expected} == pytest.approx(expected)
        brier = metrics.brier_score_loss(truth, probability)
        assert figures["calibration"]["brier"]["value"] == pytest.approx(brier)


def test_events_and_ahi_are_those_that_score_gives(evaluated, trained, mixed):
    results, _, nights = evaluated
    scores = [fedapnea.score(mixed / f"{record}.csv", trained.models["ecg"]) for record in nights.record]
    assert nights.detected_events.tolist() == [len(own.events) for own in scores]
    errors = np.array([own.summary.ahi for own in scores]) - nights.clinical_ahi
    ahi = results["ahi"]
    assert ahi["mean_absolute_error"]["value"] == pytest.approx(errors.abs().mean())
    assert ahi["limits_of_agreement"] == pytest.approx(errors.mean() + np.array([-1.96, 1.96]) * errors.std())
    assert sum(ahi["severity"]["severe"].values()) == (nights.clinical_ahi >= 30).sum()
    recall = nights.matched_events.sum() / nights.reference_events.sum()
    assert results["events"]["recall"]["value"] == pytest.approx(recall)


def test_a_trimmed_and_renamed_training_night_is_marked_by_evaluate_and_refused_by_simulate(
    evaluated, trained, mixed
):
    results, _, nights = evaluated
    assert nights.record[nights.seen == 1].tolist() == ["other5"]
    assert results["leaks"] and "has seen 1 of these 10 people" in results["answer"]
    with pytest.raises(fedapnea.InputError, match=r"has seen 1 test person.*other5.*--allow-seen"):
        fedapnea.simulate(mixed, init=trained.models["ecg"], folds=2)


def test_a_model_that_was_moved_still_knows_its_renamed_folder(trained, root, tmp_path, run_command):
    model = shutil.copy(trained.models["ecg"], tmp_path / "colleague.safetensors")
    data = shutil.copytree(root / "patient", tmp_path / "new-data")
    (data / "broken.edf").write_text("not a recording")
    done = run_command("evaluate", data, "--model", model, "--out", tmp_path / "out", "--json")
    assert json.loads(done.stdout)["answer"].startswith("This is no test")
    assert done.returncode == 2 and "broken.edf" in done.stderr and "Traceback" not in done.stderr


def test_the_pages_open_with_their_answers_and_keep_names_as_text(evaluated, trained, root, open_page):
    for folder, answer in {"run": trained.results.answer, "test": evaluated[0]["answer"]}.items():
        visit = open_page(root / folder / "report.html", width=375)
        text = " ".join(visit.page.locator("main").inner_text().split())
        assert text.startswith(answer) and (visit.requests, visit.errors) == ([], [])
        assert visit.page.evaluate("document.documentElement.scrollWidth") <= 375
    assert f"Site {HOSTILE}" in text and "Bland-Altman" in text


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        ("train", {"rounds": "many"}, "--rounds cannot be 'many'"),
        ("train", {"sites": 3}, "sites is not a setting of train"),
        ("train", {"ahi_folds": 1}, "--ahi-folds cannot be 1"),
        ("train", {"init": "shipped", "ecg_model": "lenet5"}, "--ecg-model is lenet5, and --init names"),
        ("train", {"init": ["shipped", "shipped"]}, "names two ECG models"),
        ("train", {"init": "missing.safetensors"}, "is not a file"),
        ("train", {"data": 7}, "data must be a path"),
        ("evaluate", {"data": []}, "Name at least one folder"),
        ("evaluate", {"fs": "fast"}, "fs must be a number"),
        ("simulate", {"leave_site_out": True, "split": "record"}, "Leave out --split record"),
    ],
)
def test_a_mistake_in_python_is_an_input_error(cohort, tmp_path, function, arguments, message):
    with pytest.raises(fedapnea.InputError, match=message):
        getattr(fedapnea, function)(**{"data": cohort, "out": tmp_path / "out"} | arguments)
    assert not any(tmp_path.iterdir())


def test_an_editor_sees_every_setting():
    assert get_type_hints(SimulationFlags).keys() == SimulationSettings.model_fields.keys() - {
        "plugin_versions"
    }
