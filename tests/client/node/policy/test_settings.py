import re

import pytest

from fedapnea.client.node.check import check_site
from fedapnea.client.node.policy.settings import Policy
from fedapnea.client.node.site_folder import read_settings
from fedapnea.shared.core.errors import InputError
from tests.client.node.policy.north import training


def test_a_file_without_a_policy_forbids_nothing_and_each_example_works_without_its_hash(north):
    assert "sets no limit" in north.folder.settings.limits()
    file = north.folder.settings_file
    file.write_text(re.sub(r"^# (\w+ = )", r"\1", file.read_text(), flags=re.MULTILINE))
    assert read_settings(north.folder.path).model_fields_set >= set(Policy.model_fields) - {"min_group_size"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_policy_is_read_as_people_type_and_save_it(north, encoding):
    north.set_policy('Allowed-Tasks = "ECG"', 'MIN_PEOPLE = "5"', 'withdrawn = "Anna Müller; 17,"')
    file = north.folder.settings_file
    file.write_text(file.read_text(), encoding=encoding, newline="\r\n")
    policy = read_settings(north.folder.path)
    assert (policy.allowed_tasks, policy.min_people, policy.withdrawn) == (("ecg",), 5, ("Anna Müller", "17"))


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("max_epsilom = 1", r"'max_epsilom', which is not known \(max_epsilon\?\)"),
        ("[policy]\nmax_epsilon = 1", "'policy', which is not known"),
        ("min_people = 2\nMin-People = 9", "min_people is set twice"),
        ("max_epsilon = nan", "wrong in max_epsilon"),
        ("max_epsilon = 0,5", "not valid TOML"),
        ('allowed_tasks = ["eeg"]', "wrong in allowed_tasks"),
        ("withdrawn = true", "a list of names"),
    ],
)
def test_a_mistake_is_an_error_and_no_policy_is_guessed(north, lines, words):
    north.set_policy(lines)
    with pytest.raises(InputError, match=words):
        read_settings(north.folder.path)


def test_a_running_site_whose_policy_is_broken_answers_nothing(north):
    north.ask(training())
    north.set_policy("max_epsilom = 1")
    with pytest.raises(InputError, match="max_epsilom"):
        north.ask(training())


def test_check_states_the_policy_the_budget_and_a_name_that_fits_nobody(north):
    north.ask(training())
    north.set_policy("max_epsilon = 3", 'withdrawn = ["a1", "Ana"]')
    checked = check_site(type(north)(north.folder.path).folder)
    findings = "\n".join(" ".join(vars(finding).values()) for finding in checked)
    assert "policy ok max_epsilon = 3.0." in findings
    assert "budget warning Epsilon 0.00 is spent, at delta 1e-05. That does not cover 1 run" in findings
    assert "not used: 2 recordings" in findings and "'Ana' as withdrawn" in findings
