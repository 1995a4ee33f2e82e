"""A server that asks for more than a site allows."""

from contextlib import ExitStack
from dataclasses import replace

import pytest

from fedapnea.client.node.dataset import SiteDataset
from fedapnea.client.node.policy import checks
from fedapnea.client.site import Site
from fedapnea.server.job import run_job
from fedapnea.server.rounds.consortium import RefusalError
from fedapnea.server.rounds.grid import GridClient
from fedapnea.shared.core.errors import PolicyError
from fedapnea.shared.models.detector import Architecture, Calibration
from fedapnea.shared.protocol.messages import (
    Compare,
    CountRules,
    Describe,
    Evaluate,
    Payload,
    SaveModel,
    TaskConfig,
    TrainingData,
)
from fedapnea.shared.protocol.rules import RuleSettings
from fedapnea.shared.protocol.settings import JobSettings
from fedapnea.shared.training.loop import examples_of_enough_people, examples_of_round
from fedapnea.simulation.arms.training import InProcessConsortium
from tests.client.node.policy.north import NOISE, TASK_CONFIG, WEIGHTS, North, training
from tests.consortium import audit_log
from tests.server.stage import Stage

EXACT = [training(), Evaluate(task_config=TASK_CONFIG), CountRules(stage=0, rules=RuleSettings())]
FORBIDDEN = {
    'allowed_tasks = ["bcg"]': [Describe(job=JobSettings(tasks=("ecg",))), *EXACT],
    "min_people = 4": [Describe(), training(), training(noise=NOISE)],
    "require_secure_aggregation = true": [Describe(job=JobSettings()), training(noise=NOISE), *EXACT],
    "max_epsilon = 0.5": [Describe(job=JobSettings(epsilon=1)), training(noise=NOISE), *EXACT],
    "max_epochs = 0.2": [Describe(job=JobSettings(epochs=1)), training(epochs=1), training(noise=NOISE)],
}


def test_the_server_gets_only_the_reason_and_both_logs_show_it(north, tmp_path, caplog):
    with ExitStack() as stack:
        stage = Stage(tmp_path / "stage", stack, ["north"], north.folder.data)
        site = North(stage.sites["north"].path)
        stage.start("north", site.hospital)
        grid_client, reasons = GridClient(stage.grid), []
        for line, questions in FORBIDDEN.items():
            site.set_policy(line)
            for question in questions:
                asked = {"north": Payload(question, WEIGHTS)}
                answer = grid_client.exchange(asked, stage.broker.online(), 120)["north"]
                assert isinstance(answer, RefusalError) and line.split()[0] in str(answer)
                reasons.append(str(answer).removeprefix("north refused: "))
    sent = [entry for entry in audit_log(site.folder) if entry["event"] == "sent"]
    assert [(entry["refused"], entry["error"], "parts" in entry) for entry in sent] == [
        (True, reason, False) for reason in reasons
    ]
    assert all(reason in caplog.text for reason in reasons)
    assert not site.folder.ledger_file.exists()


def test_a_site_that_declines_one_task_offers_the_other_and_says_why(north):
    north.set_policy('allowed_tasks = ["ecg"]')
    has = north.ask(Describe(job=JobSettings())).body
    assert (has.scored_people, has.paired_people, has.sensors) == (3, 0, ())
    assert has.declined == {"bcg": "the bcg task is not among its allowed_tasks."}


def test_a_masked_question_is_held_to_the_rest_of_the_policy(north):
    north.set_policy("require_secure_aggregation = true", "max_epochs = 1")
    masked = Payload(training(), WEIGHTS, masked=True)
    assert north.hospital.answer(masked).body.examples
    with pytest.raises(PolicyError, match="max_epochs"):
        north.hospital.answer(replace(masked, body=training(epochs=2)))


def test_counts_of_too_few_people_stay_at_the_site(north):
    assert north.ask(training()).body.validation.people == 1
    north.set_policy("min_people = 3")
    evaluation = north.ask(Evaluate(task_config=TASK_CONFIG)).body
    assert evaluation.training.people == 3
    for counts in (evaluation.validation, north.ask(training()).body.validation):
        assert not any((counts.people, *counts.normal, *counts.apnea))
    assert any(north.ask(EXACT[-1]).body.counts)
    north.set_policy("min_people = 4")
    assert not any(north.ask(EXACT[-1]).body.counts)


def test_a_round_too_short_to_reach_enough_people_is_widened():
    class OneExampleEach:
        def examples(self, nights, rng):
            return [type("Example", (), {"night": night}) for night in range(len(nights))]

    owners, schedule = list("aabbccddee"), training(epochs=0.1).schedule
    assert len(examples_of_round(OneExampleEach(), owners, schedule)) == 1
    examples = examples_of_enough_people(OneExampleEach(), owners, schedule, owners, 4)
    assert len({owners[example.night] for example in examples}) == len(examples) == 4


@pytest.mark.parametrize(
    ("line", "flags", "shared"),
    [
        ("", {}, [True]),
        ("", {"epsilon": 8}, [False]),
        ("min_people = 2", {}, []),
        ("max_epsilon = 9", {}, []),
    ],
)
def test_which_held_out_figures_leave_and_whether_the_sites_own_model_is_among_them(
    north, line, flags, shared
):
    north.set_policy(line)
    job = JobSettings(tasks=("ecg",), ecg_model=TASK_CONFIG.architecture.name, rounds=1, epochs=0.2, **flags)
    data = TrainingData(sites=1, people=1, simulated=True)
    model = {"architecture": TASK_CONFIG.architecture, "calibration": Calibration(), "training_data": data}
    north.ask(SaveModel(run="first", settings=job, **model))
    comparison = north.ask(Compare(run="first", settings=job, rules=RuleSettings())).body
    assert [outcome.local is not None for outcome in comparison.outcomes] == shared
    assert comparison.withheld == (not shared)
    assert bool(north.ledger.exact_runs) == any(shared)


def test_a_round_without_an_example_has_no_loss(north):
    site = Site("north", SiteDataset(north.folder).splits().training, [], "cpu")
    job = JobSettings(tasks=("ecg",), rounds=2, epochs=1e-4)
    assert [point.training_loss for point in run_job(InProcessConsortium(site), job).models["ecg"].curve] == [
        None
    ] * 2


def test_a_model_that_the_site_cannot_run_is_refused_without_naming_a_record(nights):
    job = JobSettings(ecg_model="cnn-bilstm")
    checks.check_model(job, nights)
    with pytest.raises(PolicyError, match="only beat times") as refusal:
        checks.check_model(job, [replace(nights[0], has_waveform=False)])
    assert nights[0].record not in str(refusal.value)


def test_a_server_cannot_make_a_site_download_weights(north, caplog, monkeypatch):
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    job = JobSettings(tasks=("ecg",), ecg_model="emd-resnet50-imagenet", rounds=1, epochs=1)
    north.ask(Compare(run="first", settings=job, rules=RuleSettings()))
    assert "it would have to download" in caplog.text


def test_a_plug_in_is_refused_unless_the_policy_names_it_and_it_is_installed(north):
    question = training(task_config=TaskConfig(architecture=Architecture(name="my-model", version="1.0")))
    with pytest.raises(PolicyError, match="not among its allowed_plugins"):
        north.ask(question)
    north.set_policy('allowed_plugins = "my-model"')
    with pytest.raises(PolicyError, match="has not installed"):
        north.ask(question)
