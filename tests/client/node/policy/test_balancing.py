import pytest

from fedapnea.shared.core.errors import PolicyError
from fedapnea.shared.models.detector import Architecture
from fedapnea.shared.models.network import build_network
from fedapnea.shared.protocol.messages import Describe, Payload, TaskConfig
from fedapnea.shared.protocol.settings import JobSettings, SamplingConfig
from tests.client.node.policy.north import training


def test_examples_made_of_someone_who_withdraws_are_deleted(north):
    task_config = TaskConfig(
        architecture=Architecture(name="features-ann"), sampling=SamplingConfig(balance="smote")
    )
    weights = build_network(task_config.architecture).export_weights()
    north.hospital.answer(Payload(training(task_config=task_config), weights))
    (synthetic,) = north.folder.cache.glob("made-up/*")
    north.set_policy('withdrawn = ["Anna Müller"]')
    north.ask(Describe())
    assert not synthetic.exists()


def test_a_cap_on_work_refuses_the_dcgan_at_the_start_and_in_a_round(north):
    north.set_policy("max_epochs = 5")
    job = JobSettings(ecg_model="features-ann", balance="dcgan")
    task_config = TaskConfig(architecture=Architecture(name=job.ecg_model), sampling=job.sampling)
    for question in (Describe(job=job), training(task_config=task_config)):
        with pytest.raises(PolicyError, match="max_epochs could not limit"):
            north.ask(question)
