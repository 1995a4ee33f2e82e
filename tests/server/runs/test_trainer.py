"""Whole runs behind a real server, while sites leave, are revoked, come late or go wrong."""

from contextlib import ExitStack

import numpy as np
import pytest

from fedapnea.client.scoring.model import load_model
from fedapnea.server.deployment.roster import remove_site
from fedapnea.server.runs.checkpoint import load_checkpoint
from fedapnea.shared.core.errors import FedapneaError, InputError
from fedapnea.shared.evaluation.paired_sums import PairedSums
from fedapnea.shared.models.detector import load_detector
from fedapnea.shared.models.lineage import read_lineage
from tests.consortium import audit_log, new_site
from tests.server.stage import IdleSite, Stage

pytestmark = pytest.mark.slow

JOB = {"ecg_model": "context", "bcg_model": "any-bed", "rounds": 3, "wait": 0}


@pytest.fixture
def stage_of(tmp_path):
    with ExitStack() as stack:

        def start(*names, absent=(), **sites):
            sites = {name: IdleSite(name) for name in names} | sites
            stage = Stage(tmp_path, stack, [*sites, *absent])
            for name, site in sites.items():
                stage.start(name, site)
            return stage

        yield start


def after_round(task, number, action):
    return lambda stage, done, _: action() if (task in stage and done == number) else None


def test_the_ecg_model_outlives_the_only_bed_site_and_the_student_can_follow_later(stage_of):
    bed = IdleSite("bed", scored=0, paired=1)
    stage = stage_of("north", bed=bed)
    out = stage.root / "run"
    with pytest.raises(FedapneaError, match=r"Gave up on bed.*--resume --tasks ecg"):
        stage.train(progress=after_round("BCG", 2, lambda: stage.stop("bed")), **JOB)
    finished = load_detector(out / "models/ecg-federated.safetensors")
    assert "BCG student has done 2 of 3 rounds" in (out / "report.html").read_text()
    student = load_detector(out / "checkpoint.safetensors")
    steps = read_lineage(out / "checkpoint.safetensors", student).steps
    assert [(step.task, step.sites) for step in steps] == [("ecg", ("north",)), ("bcg", ("bed",))]
    kept = {file.stem: load_detector(file).fingerprint for file in (out / "checkpoints").iterdir()}
    assert sorted(kept) == ["bcg-round-00001", "bcg-round-00002", "ecg-round-00003"]
    assert (kept["ecg-round-00003"], kept["bcg-round-00002"]) == (finished.fingerprint, student.fingerprint)

    results = stage.train(tasks=("ecg",))
    assert list(results.tasks) == ["ecg"] and "BCG model is still to be trained" in " ".join(results.notes)
    stage.start("bed", bed)
    assert stage.train().tasks["bcg"].attendance == [["bed"]] * 3
    assert load_detector(out / "checkpoint.safetensors").fingerprint == finished.fingerprint


def test_a_model_whose_sites_are_all_revoked_is_kept_as_it_stands(stage_of):
    stage = stage_of("north", bed=IdleSite("bed", scored=0, paired=1))
    revoke = after_round("BCG", 1, lambda: (stage.stop("bed"), remove_site(stage.server.roster_file, "bed")))
    notes = " ".join(stage.train(progress=revoke, **JOB).notes)
    assert "BCG model ends after round 1 of 3" in notes and "bed was revoked" in notes
    assert load_detector(stage.root / "run/models/bcg-federated.safetensors")


def test_a_secure_round_draws_others_for_a_revoked_site_and_for_one_that_is_offline(stage_of):
    stage = stage_of(*"abcde")

    def lose_two():
        stage.stop("a")
        stage.stop("e")
        remove_site(stage.server.roster_file, "a")

    flags = JOB | {"tasks": ("ecg",), "secure_aggregation": True, "fraction": 0.5, "epsilon": 8}
    results = stage.train(progress=after_round("ECG", 1, lose_two), **flags)
    assert results.tasks["ecg"].attendance[1:] == [["b", "c", "d"]] * 2
    assert any("e is offline" in incident.text for incident in results.incidents)


def test_sites_join_at_the_next_round_and_the_report_says_why_each_was_late(stage_of):
    stage = stage_of("north", absent=["slow", "silent"])

    def arrive():
        stage.start("slow", IdleSite("slow"))
        stage.sites["new"] = new_site(stage.root / "new", stage.server)
        stage.start("new", IdleSite("new", paired=1))
        new_site(stage.root / "unstarted", stage.server)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fedapnea.server.rounds.quorum._GREETING_S", 120)  # However busy the machine is.
        results = stage.train(progress=after_round("ECG", 1, arrive), min_sites=1, **JOB)
    assert results.tasks["ecg"].attendance == [["north"], *[["new", "north", "slow"]] * 2]
    assert results.tasks["bcg"].attendance == [["new"]] * 3
    assert results.notes == [
        "new was not yet enrolled when the run began. It joined before round 2 of the ECG model.",
        "silent did not answer when the run began, and has taken no part.",
        "slow did not answer when the run began. It joined before round 2 of the ECG model.",
        "unstarted was not yet enrolled when the run began, and has taken no part.",
    ]


def test_a_late_site_does_not_pay_for_two_models_from_a_budget_that_was_planned_for_one(stage_of):
    stage = stage_of("north", bed=IdleSite("bed", scored=0, paired=1), absent=["both"])
    arrive = after_round("ECG", 1, lambda: stage.start("both", IdleSite("both", paired=1)))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("fedapnea.server.rounds.quorum._GREETING_S", 120)
        tasks = stage.train(progress=arrive, epsilon=8, **JOB).tasks
    assert (tasks["ecg"].attendance[-1], tasks["bcg"].attendance[-1]) == (["both", "north"], ["bed"])
    with pytest.raises(InputError, match="more would pass its --epsilon"):
        stage.train(rounds=4)


def test_more_rounds_extend_a_finished_run_with_rounds_of_the_same_length(stage_of, caplog):
    stage = stage_of("north")
    first = stage.train(**JOB)
    with caplog.at_level("INFO", "fedapnea"):
        longer = stage.train(rounds=5)
    assert (longer.run, longer.settings.rounds) == (first.run, 5)
    assert "ECG model, round 5 of 5: loss 0.500." in caplog.messages
    bodies = [entry["body"] for entry in audit_log(stage.sites["north"])]
    asked = [(own["round"], own["epochs"]) for body in bodies if (own := body.get("schedule"))]
    assert asked == [(number, first.settings.epochs) for number in range(1, 6)]
    assert [body["kind"] for body in bodies].count("comparison") == 2


def test_the_sites_sums_give_the_model_an_ahi_mapping_that_they_receive_too(stage_of):
    north, south, roots = IdleSite("north"), IdleSite("south"), np.arange(1.0, 7)
    north.ahi, south.ahi = ({"ecg": PairedSums.of(roots, 2 * roots + offset)} for offset in (0, 1))
    stage = stage_of(north=north, south=south)
    stage.train(**JOB | {"rounds": 1})
    mapping = load_model(stage.root / "run/models/ecg-federated.safetensors").ahi
    assert (mapping.slope, mapping.intercept, mapping.people) == pytest.approx((2, 0.5, 12))
    assert north.saved[-1].ahi == south.saved[-1].ahi == mapping.model_dump()


def test_a_robust_strategy_does_not_go_on_with_two_answers(stage_of):
    stage = stage_of("east", "north", "south")
    with pytest.raises(FedapneaError, match=r"Gave up on south.*3 of east, north, south must answer"):
        stage.train(progress=after_round("ECG", 1, lambda: stage.stop("south")), strategy="median", **JOB)
    assert len(load_checkpoint(stage.root / "run/checkpoint.safetensors").job.models["ecg"].curve) == 1
    stage.start("south", IdleSite("south"))
    with pytest.raises(FedapneaError, match="Gave up on south"):  # Nor do two vote on the calibration.
        stage.train(progress=after_round("ECG", 3, lambda: stage.stop("south")), strategy="median", **JOB)
    stage.start("south", IdleSite("south"))
    with pytest.raises(InputError, match="multi-krum needs at least 5 sites"):
        stage.train("krum", strategy="multi-krum", **JOB)


def test_an_impossible_secure_sum_is_undone_and_leaves_nothing_in_the_optimiser(stage_of):
    faulty = IdleSite("south")
    stage = stage_of("east", "north", south=faulty)

    def spoil_round_two(_, done, __):
        faulty.step = 10.0 if done == 1 else 1e-5

    results = stage.train(
        progress=spoil_round_two, strategy="fedadam", secure_aggregation=True, epsilon=8, **JOB
    )
    assert [len(sites) for sites in results.tasks["ecg"].attendance] == [3, 0, 3]
    assert any("Round 2 was undone" in note for note in results.notes)
    memory = load_checkpoint(stage.root / "run/checkpoint.safetensors").job.models["ecg"].memory
    assert memory["steps"] == 2 and abs(memory["mean"]).max() < 2e-5


def test_a_model_too_large_for_the_server_is_refused_before_anything_is_trained(tmp_path):
    with ExitStack() as stack:
        stage = Stage(tmp_path, stack, ["east", "north", "south"], max_request_mb=1)
        for name in stage.sites:
            stage.start(name, IdleSite(name))
        flags = JOB | {"ecg_model": "cnn-bilstm", "secure_aggregation": True}
        with pytest.raises(InputError, match=r"masked update of cnn-bilstm .* Set max_request_mb = \d+"):
            stage.train(**flags)
    assert {entry["body"]["kind"] for entry in audit_log(stage.sites["north"])} == {"describe", "holdings"}
