import pytest

from shared.detector import Architecture
from shared.errors import PolicyError
from shared.messages import Describe, Lesson, Parcel
from shared.models.network import build_network
from shared.settings import JobSettings, Regimen
from tests.client.policy.north import training


def test_examples_made_of_someone_who_withdraws_are_deleted(north):
    lesson = Lesson(architecture=Architecture(name="features-ann"), regimen=Regimen(balance="smote"))
    weights = build_network(lesson.architecture).export_weights()
    north.hospital.answer(Parcel(training(lesson=lesson), weights))
    (made,) = north.folder.cache.glob("made-up/*")
    north.set_policy('withdrawn = ["Anna Müller"]')
    north.ask(Describe())
    assert not made.exists()


def test_a_cap_on_work_refuses_the_dcgan_at_the_roll_call_and_in_a_round(north):
    north.set_policy("max_epochs = 5")
    job = JobSettings(ecg_model="features-ann", balance="dcgan")
    lesson = Lesson(architecture=Architecture(name=job.ecg_model), regimen=job.regimen)
    for question in (Describe(job=job), training(lesson=lesson)):
        with pytest.raises(PolicyError, match="max_epochs could not limit"):
            north.ask(question)
