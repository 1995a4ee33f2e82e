"""The framework, through the privacy study at its tiny size and Flower's engine."""

import gzip
import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
from safetensors.numpy import save

import fedapnea
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.core.threads import usable_cores
from fedapnea.simulation.arms.result_cache import FOLDER, ResultCache, RunManifest, open_result_cache
from fedapnea.simulation.studies import STUDIES
from fedapnea.simulation.studies.framework import results as schema
from fedapnea.simulation.studies.framework.run import find_study
from tests import browser

pytestmark = pytest.mark.slow

chromium, open_page = browser.chromium, browser.open_page

HOSTILE = "=<img src=x onerror=alert(1)>"


@dataclass
class Run:
    out: Path
    stopped: Path
    """A copy of `out` as it was when the study was stopped."""
    results: schema.StudyResults
    stages_on_resuming: set[str]


@pytest.fixture(scope="module")
def run(cohort, nights, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    data, out = shutil.copytree(cohort, folder / HOSTILE), folder / "out"
    settings = {"size": "tiny", "cache": nights[0].folder.parent, "device": "cpu"}
    settings["site_cpus"] = usable_cores()  # Each process of Ray's takes seconds to start.

    def stop(stage, done, total):
        if stage == "Folds finished" and done == total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fedapnea.study("privacy", data, out, progress=stop, **settings)
    stopped, stages = shutil.copytree(out, folder / "stopped"), set()
    results = fedapnea.study("privacy", data, out, progress=lambda stage, *_: stages.add(stage), **settings)
    return Run(out, stopped, results, stages)


def test_a_stopped_study_shows_no_result_and_resumes_without_training_again(run):
    assert [path.name for path in run.stopped.iterdir()] == [FOLDER]
    assert run.stages_on_resuming == {"Preparing nights", "Folds finished"}
    assert not (run.out / FOLDER).exists()
    assert json.loads((run.out / "results.json").read_text()) == run.results.model_dump(mode="json")


def test_the_table_agrees_with_the_predictions_and_with_the_privacy_spent(run):
    rows = pd.read_csv(run.out / "predictions.csv").query("task == 'ecg'")
    accuracy = (rows.predicted == rows.reference).groupby(rows.variant).mean()
    table = run.results.table().set_index("variant")
    assert table["accuracy"].to_dict() == pytest.approx(accuracy.to_dict())
    assert table["accuracy_change"]["epsilon-8"] == pytest.approx(
        accuracy["epsilon-8"] - accuracy["no-protection"]
    )
    privacy = {name: own.results.privacy.model_dump() for name, own in run.results.variants.items()}
    assert privacy["no-protection"] == {"secure_aggregation": False, "epsilon": None, "delta": 1e-5}
    assert 7.9 < privacy["epsilon-8"]["epsilon"] <= 8


def test_members_are_the_training_people_and_strangers_the_test_people(run):
    keys = ["variant", "fold", "subject"]
    audited = pd.read_csv(run.out / "measurements.csv").set_index(keys)["member"]
    roles = pd.read_csv(run.out / "splits.csv").set_index(keys)["role"]
    assert audited.to_dict() == roles.map({"train": 1, "test": 0}).dropna().to_dict()


def test_the_page_gives_the_answer_then_the_picture_then_the_table(run, open_page):
    visit = open_page(run.out / "report.html", width=375)
    page = visit.page
    text = " ".join(page.locator("main").inner_text().split())
    assert text.startswith(run.results.answer) and HOSTILE in text
    assert page.locator("img").first.bounding_box()["y"] < page.locator("table").first.bounding_box()["y"]
    assert all("simulated" in caption for caption in page.locator("figcaption").all_text_contents())
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    assert (visit.requests, visit.errors) == ([], [])


@pytest.fixture
def stopped(run, tmp_path):
    out = shutil.copytree(run.stopped, tmp_path / "out")
    return out, RunManifest.model_validate_json((out / FOLDER / "plan.json").read_text())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"command": "simulate"}, "as fedapnea study privacy --size tiny"),
        ({"checksums": {}}, "with other data"),
        ({"settings": {"no-protection": {}}}, "with the variants no-protection, epsilon-8"),
        ({"settings": {"no-protection": {}, "epsilon-8": {}}}, "with other settings"),
        ({"splits": {}}, "with other people or sites"),
    ],
)
def test_folds_of_another_plan_are_neither_used_nor_lost(stopped, change, message):
    out, plan = stopped
    before = sorted((out / FOLDER).iterdir())
    with (
        pytest.raises(InputError, match=message),
        open_result_cache(out, plan.model_copy(update=change), force=False),
    ):
        pass
    assert sorted((out / FOLDER).iterdir()) == before


def test_a_later_version_with_more_settings_resumes_and_says_so(stopped):
    out, plan = stopped
    older = {name: {k: v for k, v in own.items() if k != "baskets"} for name, own in plan.settings.items()}
    newer = {name: own | {"baskets": 3} for name, own in older.items()}
    begun = plan.model_copy(update={"version": "0.0.1", "settings": older})
    (out / FOLDER / "plan.json").write_text(begun.model_dump_json())
    changed = plan.model_copy(update={"settings": newer})
    with (
        pytest.raises(InputError, match=r"baskets was 2.*with fedapnea 0\.0\.1"),
        open_result_cache(out, changed, force=False),
    ):
        pass
    with open_result_cache(out, plan, force=False) as result_cache:
        assert len(result_cache.load("epsilon-8", 0).predictions)
        assert "begun by fedapnea 0.0.1" in result_cache.notes[0]


@pytest.mark.parametrize("name", ["epsilon-8-0.json.gz", "models.json", "plan.json", "0-ecg.safetensors"])
def test_a_file_of_a_newer_format_is_refused_and_nothing_is_lost(stopped, name):
    out, plan = stopped
    content = b'{"format": 99}'
    stored = {".gz": gzip.compress(content), ".json": content, ".safetensors": save({}, {"format": "99"})}
    file = out / FOLDER / name
    file.write_bytes(stored[file.suffix])
    before = {path: path.read_bytes() for path in file.parent.iterdir()}
    with pytest.raises(InputError, match="newer fedapnea"), open_result_cache(out, plan, force=False):
        pass
    assert {path: path.read_bytes() for path in file.parent.iterdir()} == before


def test_force_starts_afresh_and_a_second_study_cannot_share_the_folder(stopped):
    out, plan = stopped
    with open_result_cache(out, plan, force=True) as result_cache:
        assert result_cache.load("epsilon-8", 0) is None
        with pytest.raises(InputError, match="is writing"), open_result_cache(out, plan, force=False):
            pass


def test_a_run_that_was_killed_before_any_fold_ended_binds_nobody(stopped):
    out, plan = stopped
    for trial in (out / FOLDER).glob("*.json.gz"):
        trial.unlink()
    with open_result_cache(out, plan.model_copy(update={"version": "another"}), force=False):
        assert "another" in (out / FOLDER / "plan.json").read_text()


def test_a_damaged_fold_counts_as_not_done(stopped):
    result_cache = ResultCache(stopped[0] / FOLDER)
    file = result_cache.folder / "epsilon-8-0.json.gz"
    file.write_bytes(file.read_bytes()[:200])
    assert result_cache.load("epsilon-8", 0) is None
    assert len(result_cache.load("epsilon-8", 1).predictions)


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("secrecy", {}, "Choose from: .*privacy"),
        ("privacy", {"size": "huge"}, "Choose from: full, quick, tiny"),
        ("privacy", {"only": "epsilon-3"}, "Choose from: no-protection, epsilon-32"),
        ("privacy", {"split": "official"}, "Leave out --split"),
        ("privacy", {"folds": 1}, "--folds cannot be 1"),
    ],
)
def test_a_mistake_is_refused_before_anything_is_written(cohort, tmp_path, name, settings, message):
    with pytest.raises(InputError, match=message):
        fedapnea.study(name, cohort, tmp_path / "out", **settings)
    assert not list(tmp_path.iterdir())


def test_a_finished_study_is_not_replaced_without_force(run, cohort):
    with pytest.raises(InputError, match="--force"):
        fedapnea.study("privacy", cohort, run.out)


def test_every_listed_study_exists(run_command):
    listed = [
        study["name"] for study in json.loads(run_command("study", "--list", "--json").stdout)["studies"]
    ]
    assert listed == list(STUDIES)
    assert all(find_study(name) for name in listed)
