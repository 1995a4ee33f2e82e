from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import confusion_matrix

from fedapnea.client.teacher.calibration import calibrate, count_agreement, count_rules
from fedapnea.client.teacher.rules import find_events
from fedapnea.shared.core.events import Events, Reference, apnea_minutes
from fedapnea.shared.protocol import rules
from fedapnea.shared.protocol.rules import Consensus, RuleSettings, f1_score
from fedapnea.shared.signals.ecg.heartbeats import find_heartbeats
from fedapnea.shared.signals.ecg.indicators import compute_indicators
from fedapnea.simulation.synthetic import synth_night
from tests.client.teacher.bumps import bumps


def night(seed):
    """LF/HF answers each apnea 16 s early, among lower decoys. DHR is noise, and there is no EDR."""
    rng = np.random.default_rng(seed)
    ends_s = np.arange(150, 2300, 240) + rng.integers(0, 60, 9)
    lfhf = bumps(ends_s - 16, 7, 2400) + bumps(ends_s + 100, 2.5, 2400)
    dhr = bumps(rng.uniform(0, 2400, 12), 5, 2400)
    return {"dhr": dhr, "lfhf": lfhf}, Reference.from_events(Events.of(ends_s - 30, 30), 2400)


def test_calibration_recovers_the_planted_rule_and_holds_on_a_new_night():
    settings = calibrate([night(seed) for seed in range(5)])
    assert settings.lfhf.displacement_s == -16
    assert settings.consensus == Consensus(voters=("lfhf",), votes=1)
    assert settings.edr == RuleSettings().edr
    indicators, reference = night(99)
    np.testing.assert_array_equal(find_events(indicators, settings).end_s, reference.events.end_s)


def test_minute_labels_choose_the_rule_but_leave_the_displacement():
    settings = calibrate([(i, replace(r, events=None)) for i, r in map(night, range(5))])
    assert 2.5 < settings.lfhf.floor < 7
    assert settings.lfhf.displacement_s == RuleSettings().lfhf.displacement_s


def test_no_nights_give_the_defaults():
    assert calibrate([]) == RuleSettings()


def test_the_first_stage_ignores_the_settings():
    other = calibrate([night(0)])
    np.testing.assert_array_equal(count_rules(*night(1), 0, other), count_rules(*night(1), 0, RuleSettings()))


def test_minute_counts_are_those_of_scikit_learn_for_the_teacher_that_they_describe():
    indicators, reference = night(0)
    reference = replace(reference, events=None)
    settings = RuleSettings(consensus=Consensus(voters=("dhr",), votes=1))
    called = apnea_minutes(find_events(indicators, settings), reference.minute_start_s)
    (_, false_alarms), (misses, hits) = confusion_matrix(reference.apnea, called)
    rule = settings.dhr
    places = (
        (0, 0, rules.PERCENTILES.index(rule.percentile), rules.FLOORS["dhr"].index(rule.floor)),
        rules.CONSENSUSES.index(settings.consensus),
    )
    for stage, place in zip((rules.RULE_STAGE, rules.CONSENSUS_STAGE), places, strict=True):
        assert count_rules(indicators, reference, stage, settings)[place].tolist() == [
            hits,
            false_alarms,
            misses,
        ]


@pytest.mark.parametrize("stage", range(rules.CALIBRATION_STAGES))
def test_an_unusable_night_counts_only_misses(stage):
    indicators, reference = night(0)
    counts = count_rules(
        {name: v * np.nan for name, v in indicators.items()}, reference, stage, RuleSettings()
    )
    assert counts.shape == rules.count_shape(stage)
    assert not counts[..., :2].any()


def test_the_teacher_finds_the_simulated_breath_holds_of_new_people():
    people = [synth_night(person, protocol="v2", bed="piezo-film").recording for person in range(12)]
    nights = [(compute_indicators(find_heartbeats(person)), person.reference) for person in people]
    settings = calibrate(nights[:6])
    assert f1_score(sum(count_agreement(find_events(i, settings), r) for i, r in nights[6:])) > 0.8
