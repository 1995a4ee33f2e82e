"""Real sites behind a real server: testing a model, starting from one, and whom it has seen."""

import json
import shutil
from contextlib import ExitStack

import edfio
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fedapnea
from fedapnea.client.data.seen import cohort_digests
from fedapnea.client.node.dataset import SiteDataset
from fedapnea.client.node.status import read_status
from fedapnea.client.scoring.model import SHIPPED, load_model
from fedapnea.commands.site import open_deployed_site
from fedapnea.server.runs.checkpoint import load_checkpoint
from fedapnea.server.runs.evaluation import evaluate
from fedapnea.server.runs.settings import Timeouts
from fedapnea.server.runs.starting_models import open_model
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models.detector import load_detector, save_detector
from fedapnea.shared.models.lineage import Lineage, TrainingStep, read_lineage
from fedapnea.simulation.synthetic import synth
from tests import browser
from tests.client.node.policy.north import North
from tests.consortium import audit_log, new_site
from tests.server.stage import Stage

pytestmark = pytest.mark.slow

chromium, open_page = browser.chromium, browser.open_page
JOB = {"tasks": ("ecg",), "rounds": 2, "epochs": 0.5, "wait": 0}


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Twelve people's ECGs, just long enough for an AHI."""
    synth(folder := tmp_path_factory.mktemp("ecg") / "cohort", subjects=12, minutes=32, ecg_fs=100, seed=1)
    for file in folder.glob("*.edf"):
        edf = edfio.read_edf(file, lazy_load_data=False)
        edf.drop_signals([label for label in edf.labels if label.startswith("BCG")])
        edf.write(file)
    return folder


@pytest.fixture(scope="module")
def stage(tmp_path_factory, cohort):
    """north has eight of the cohort's people, and south four. Both have a new site's policy."""
    root, files = tmp_path_factory.mktemp("evaluation"), sorted(cohort.glob("*.edf"))
    with ExitStack() as stack:
        stage = Stage(root, stack, [])
        for name, own in (("north", files[:8]), ("south", files[8:])):
            (data := root / "data" / name).mkdir(parents=True)
            for file in (*own, cohort / "subjects.csv"):
                shutil.copy(file, data)
            stage.sites[name] = site = new_site(root / name, stage.server, data=data, min_group_size=3)
            stage.start(name, open_deployed_site(site))
        yield stage


def assess(stage, file, out):
    return evaluate(
        stage.server, open_model(file), "The model", stage.root / out, Timeouts(wait=0), force=True
    )


@pytest.fixture(scope="module")
def shipped(stage):
    return assess(stage, SHIPPED, "shipped")


@pytest.fixture(scope="module")
def tuned(stage, shipped):
    return stage.train("tuned", init=[SHIPPED], tensorboard=stage.root / "curves", **JOB)


def shared_values(ours, theirs, path=""):
    if isinstance(ours, dict):
        for key in ours.keys() & (theirs or {}).keys() - {"roc"}:
            yield from shared_values(ours[key], theirs[key], f"{path}.{key}")
    elif isinstance(ours, list):
        for pair in zip(ours, theirs, strict=True):
            yield from shared_values(*pair, path)
    else:
        yield path, ours, theirs


def test_the_figures_are_those_of_evaluate_on_the_same_nights(stage, shipped, cohort, tmp_path):
    fedapnea.evaluate(cohort, tmp_path / "local")
    local, ours = (
        json.loads((out / "results.json").read_text()) for out in (tmp_path / "local", stage.root / "shipped")
    )
    parts = ("people", "nights", "minutes", "calibration", "events", "ahi")
    values = list(shared_values({part: ours[part] for part in parts}, local))
    assert {".minutes.auc.value", ".calibration.error", ".events.f1.value", ".ahi.r.value"} < {
        v[0] for v in values
    }
    assert [value for value in values if value[1] != pytest.approx(value[2], abs=1e-12)] == []


def test_the_page_gives_the_answer_beside_always_normal(stage, shipped, open_page):
    visit = open_page(stage.root / "shipped/report.html")
    assert visit.page.inner_text(".answer") == shipped.answer
    assert f"normal is right in {shipped.minutes.always_normal.value:.1%}" in shipped.answer
    assert "12 simulated people" in shipped.answer and (visit.requests, visit.errors) == ([], [])


def test_a_run_from_the_shipped_model_keeps_its_lineage_at_the_server_and_the_sites(stage, tuned):
    files = (
        stage.root / "tuned/models/ecg-federated.safetensors",
        stage.sites["south"].model_file(tuned.run, "ecg", "federated"),
    )
    before = read_lineage(SHIPPED, load_detector(SHIPPED)).steps
    for file in files:
        *earlier, last = read_lineage(file, load_detector(file)).steps
        assert (tuple(earlier), last.sites, last.people) == (before, ("north", "south"), 8)
    own = stage.sites["north"].model_file(tuned.run, "ecg", "local")
    assert read_lineage(own, load_detector(own)).steps[:-1] == before
    curves = EventAccumulator(str(stage.root / "curves/federated")).Reload().Scalars("ecg/training_loss")
    assert [point.value for point in curves] == pytest.approx(
        [p.training_loss for p in tuned.tasks["ecg"].curve]
    )


def test_no_count_of_fewer_than_three_people_leaves_and_the_small_site_trains(stage, tuned):
    def people(body):
        if isinstance(body, dict | list):
            yield from [body["people"]] if "people" in body else ()
            for part in body.values() if isinstance(body, dict) else body:
                yield from people(part)

    sent = [
        entry.get("body")
        for site in stage.sites.values()
        for entry in audit_log(site)
        if entry["event"] == "sent"
    ]
    assert min(set(people(sent)) - {0}) == 3
    assert tuned.tasks["ecg"].attendance == [["north", "south"]] * 2
    assert list(tuned.tasks["ecg"].held_out["reference"].sites) == ["north"]
    assert "Calling every minute normal scores" in tuned.answers[0]


def test_the_sums_for_an_ahi_mapping_are_those_of_scoring_the_held_out_nights(stage, tuned):
    site, file = stage.sites["north"], stage.root / "tuned/models/ecg-federated.safetensors"
    nights = SiteDataset(site).splits().test
    minutes = [fedapnea.score(site.data / f"{night.record}.edf", file).minutes for night in nights]
    rates = [60 * (own["probability"].dropna() >= 0.5).mean() for own in minutes]
    sums = load_checkpoint(stage.root / "tuned/checkpoint.safetensors").comparisons["north"].ahi["ecg"]
    assert (sums.n, sums.xx, sums.yy) == pytest.approx((3, sum(rates), sum(night.ahi for night in nights)))
    assert load_model(file).ahi is None  # It takes ten people.


def test_the_people_whom_a_model_has_seen_do_not_test_it(stage, tuned):
    results = assess(stage, stage.root / "tuned/checkpoint.safetensors", "again")
    assert (results.people, results.sites["south"].minutes) == (3, None)
    assert "north left out 5 people whom the model has seen." in results.notes


def test_held_out_people_whom_the_starting_weights_saw_are_left_out_of_a_runs_test(stage, tuned, tmp_path):
    site, model = stage.sites["north"], load_model().detector
    dataset = open_deployed_site(site)._dataset
    cohorts = cohort_digests(map(dataset.identity, dataset.splits().nights)).values()
    step = TrainingStep.of(model, "train", datasets=("ward",), cohorts=tuple(cohorts))
    save_detector(model, tmp_path / "own.safetensors", lineage=Lineage(steps=(step,)).model_dump(mode="json"))
    results = stage.train("seen", init=[tmp_path / "own.safetensors"], **JOB | {"rounds": 1})
    assert results.tasks["ecg"].held_out == {}
    assert any(note.startswith("north left 3 held-out people out") for note in results.notes)


def test_a_policy_holds_for_a_test_too(stage, shipped):
    north, south = (North(site.path) for site in stage.sites.values())
    north.set_policy("require_secure_aggregation = true")
    south.set_policy("max_epsilon = 8")
    results = assess(stage, SHIPPED, "strict")
    assert results.people == 3 and "south refused: it has max_epsilon = 8" in results.notes[-1]
    north.set_policy('allowed_tasks = ["bcg"]')
    with pytest.raises(InputError, match="not among its allowed_tasks"):
        assess(stage, SHIPPED, "strict")
    for site in (north, south):
        site.set_policy()


def test_a_site_shows_what_it_has_sent(stage, tuned):
    status = read_status(site := stage.sites["north"])
    (run,) = (run for run in status.runs if run.run == tuned.run)
    logged = [own for own in audit_log(site) if (own["run"], own["event"]) == (tuned.run, "sent")]
    assert (status.state, run.messages["update"], run.messages.total()) == ("connected", 2, len(logged))
    assert run.bytes_sent > 2 * sum(array.nbytes for array in load_model().detector.weights.values())
