"""No count, and no combination of counts, rests on fewer people than the policy says."""

from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.client.node.check import check_site
from fedapnea.client.node.policy.disclosure import choose_cells
from fedapnea.client.node.site_folder import create_site
from fedapnea.shared.protocol.messages import CountRules, Describe, Evaluate
from fedapnea.shared.protocol.rules import RuleSettings
from tests.client.node.policy.north import TASK_CONFIG, training
from tests.consortium import new_server

NIGHTS = {f"night{number}": f"person{number % 12}" for number in range(16)}


@given(st.lists(st.sets(st.sampled_from(sorted(NIGHTS))), max_size=8), st.integers(2, 4))
def test_nights_that_all_the_counts_treat_alike_are_always_of_enough_people(questions, fewest):
    """A sum of multiples of the counts weighs such nights equally, so it cannot tell them apart."""
    cells, releases, alike = (), [], defaultdict(set)
    for asked in questions:
        counted, cells = choose_cells(cells, {night: NIGHTS[night] for night in asked}, fewest)
        assert counted <= asked
        releases.append(counted)
    for night, person in NIGHTS.items():
        alike[tuple(night in counted for counted in releases)].add(person)
    assert all(len(people) >= fewest for pattern, people in alike.items() if any(pattern))


def test_a_newcomer_waits_for_two_more_and_two_stay_out_with_one_who_withdrew():
    cells, sizes = (), []
    for people in (range(8), range(9), range(11), range(1, 11), range(1, 11)):
        counted, cells = choose_cells(cells, {str(n): str(n) for n in people}, 3)
        sizes.append(len(counted))
    assert sizes == [8, 8, 11, 8, 8]


def test_a_new_site_asks_for_three_and_an_older_one_is_warned(north, tmp_path):
    server = new_server(tmp_path / "other-server")
    new, _ = create_site(tmp_path / "new", server.invitation_file, name="new", data=tmp_path)
    assert "\nmin_group_size = 3\n" in new.settings_file.read_text()
    warned = [
        [own.result for own in check_site(site) if own.check == "counts"] for site in (new, north.folder)
    ]
    assert warned == [[], ["warning"]]


def test_after_a_withdrawal_no_count_differs_from_an_earlier_one_by_that_person(north):
    questions = Evaluate(task_config=TASK_CONFIG), CountRules(stage=0, rules=RuleSettings())
    north.set_policy("min_group_size = 2")
    before = [north.ask(question).body for question in questions]
    assert (before[0].training.people, before[0].validation.people) == (3, 0) and any(before[1].counts)
    gone = north.hospital._dataset.splits().training[-1].subject
    north.set_policy("min_group_size = 2", f'withdrawn = ["{gone}"]')
    after = [north.ask(question).body for question in questions]
    assert after[0].training.people == 0 and not any(after[1].counts)


@pytest.mark.parametrize(("fewest", "exact"), [(3, True), (4, False)])
def test_a_smaller_site_still_trains_and_gives_its_size_only_roughly(north, fewest, exact):
    north.set_policy(f"min_group_size = {fewest}")
    update, minutes = north.ask(training(epochs=1)), north.ask(Describe()).body.training_minutes
    assert update.weights and update.body.validation.people == 0
    assert (update.body.loss is not None) == exact
    assert [count.bit_count() > 1 for count in (update.body.examples, minutes)] == [exact] * 2
