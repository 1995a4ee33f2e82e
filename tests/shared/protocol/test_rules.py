import numpy as np
import pytest
from pydantic import ValidationError

from fedapnea.shared.protocol import rules
from fedapnea.shared.protocol.rules import RuleSettings, choose_rules, count_shape


@pytest.mark.parametrize("stage", range(rules.CALIBRATION_STAGES))
def test_no_counts_keep_the_settings(stage):
    assert choose_rules(stage, np.zeros(count_shape(stage)), RuleSettings()) == RuleSettings()


def test_the_best_f1_wins_rather_than_the_most_hits():
    counts = np.zeros(count_shape(rules.RULE_STAGE))
    counts[1, 0, 0, 0] = (100, 300, 0)  # F1 0.4
    counts[1, 4, 5, 2] = (50, 0, 50)  # F1 0.67
    chosen = choose_rules(rules.RULE_STAGE, counts, RuleSettings())
    assert (chosen.lfhf.duration_s, chosen.lfhf.percentile, chosen.lfhf.floor) == (30, 90, 3)
    assert chosen.dhr == RuleSettings().dhr
    assert RuleSettings.model_validate_json(chosen.model_dump_json()) == chosen


@pytest.mark.parametrize("counts", [np.zeros(3), np.full(count_shape(2), np.nan), -np.ones(count_shape(2))])
def test_malformed_counts_are_refused(counts):
    with pytest.raises(ValueError, match="finite counts"):
        choose_rules(2, counts, RuleSettings())


@pytest.mark.parametrize(
    "fields",
    [
        {"threshold": 3},
        {"event_s": "nan"},
        {"consensus": {"votes": 4}},
        {"consensus": {"voters": ["dhr"] * 2}},
    ],
)
def test_settings_that_make_no_sense_are_refused(fields):
    with pytest.raises(ValidationError):
        RuleSettings.model_validate(fields)
