from dataclasses import replace

import pytest

from fedapnea.client.data.fingerprint import Fingerprint, fingerprint_night
from fedapnea.client.data.public_nights import TABLE, PublicNights
from fedapnea.client.data.seen import RECORD_FILE, NightIdentity, TrainingRecord, cohort_digests, find_seen
from fedapnea.client.scoring.starting_model import open_starting_model
from fedapnea.shared.core.errors import InputError
from fedapnea.shared.models.detector import save_detector
from fedapnea.shared.models.lineage import Lineage, TrainingStep

PUBLIC = {night.record: night for night in PublicNights.model_validate_json(TABLE.read_bytes()).nights}


def renamed(record):
    return NightIdentity.of(
        f"my-{record}", f"me-{record}", "mine", Fingerprint.from_text(PUBLIC[record].fingerprint)
    )


def lineage(**fields):
    return Lineage(steps=(TrainingStep(id="one", task="ecg", architecture="scattering", **fields),))


@pytest.fixture
def people(nights):
    return [
        NightIdentity.of(night.record, night.subject, "lab", fingerprint_night(night)) for night in nights
    ]


def test_the_shipped_model_has_seen_apnea_ecg_under_any_name_and_no_simulated_night(people):
    shipped = open_starting_model("shipped")
    seen = find_seen(shipped.lineage, shipped.record, [renamed("a05"), *people])
    assert (seen.subjects, seen.unchecked) == ({"me-a05"}, ())


def test_a_file_without_a_lineage_has_seen_the_public_sets_that_it_names(tmp_path):
    save_detector(open_starting_model(None).detector, tmp_path / "old", training_data={"datasets": ["ucddb"]})
    old = open_starting_model(tmp_path / "old")
    unlisted = NightIdentity("ucddb099", "ucddb099", "ucddb", Fingerprint("0"), None)
    nights = [renamed("ucddb002"), renamed("apn001"), unlisted]
    assert find_seen(old.lineage, old.record, nights).subjects == {"me-ucddb002", "ucddb099"}
    exact = lineage(datasets=["ucddb"], only_known_nights=True)
    assert find_seen(exact, old.record, nights).subjects == {"me-ucddb002"}


def test_the_record_tells_the_people_trained_on_from_the_rest_of_their_set():
    twin = next(n.record for n in PUBLIC.values() if n.subject == PUBLIC["a01"].subject and n.record != "a01")
    record = TrainingRecord.of({"one": [renamed("a01")]})
    nights = [renamed(name) for name in ("a01", twin, "c03")]
    assert find_seen(lineage(datasets=["apnea-ecg"]), record, nights).subjects == {"me-a01", f"me-{twin}"}


def test_without_its_record_a_model_knows_its_whole_folder_and_says_that_it_cannot_tell_of_a_part(people):
    own = lineage(datasets=["lab"], cohorts=[*cohort_digests(people).values()])
    moved = [replace(night, dataset="elsewhere") for night in people]
    assert len(find_seen(own, TrainingRecord(), moved).subjects) == 12
    part = find_seen(own, TrainingRecord(), people[:6])
    assert not part.subjects and "(lab) who are not on record" in part.notes("It")[0]
    assert cohort_digests(people[:4]) == {}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"format": 2}', "newer fedapnea"),
        ('{"steps": {"one": [3]}}', "a night that is not there"),
        ('{"nights": [{"fingerprint": "a:!", "public_subject": null}]}', "is wrong in"),
    ],
)
def test_a_record_that_cannot_be_read_is_not_taken_for_an_empty_one(tmp_path, content, message):
    (tmp_path / RECORD_FILE).write_text(content)
    with pytest.raises(InputError, match=message):
        TrainingRecord.beside(tmp_path / "models" / "ecg.safetensors")
