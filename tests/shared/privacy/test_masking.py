import numpy as np
import pytest
from flwr.common.secure_aggregation.secaggplus_utils import pseudo_rand_gen
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from fedapnea.shared.privacy.expansion import expand
from fedapnea.shared.privacy.masking import LARGEST, MASKED, MODULUS, MaskingParameters

MEMBERS = st.integers(3, 40)


@given(MEMBERS.flatmap(lambda n: arrays(float, (n, 4), elements=st.floats(-LARGEST, LARGEST))))
def test_digits_add_up_to_the_sum_within_half_a_step_for_each_site(numbers):
    params = MaskingParameters(len(numbers))
    digits = np.array([params.to_digits(row) for row in numbers])
    assert np.abs(digits).max() <= params.largest_digit
    rounding = 1e-15 * np.abs(numbers).sum(axis=0) * len(numbers)
    error = np.abs(params.from_digits(digits.sum(axis=0)) - numbers.sum(axis=0))
    assert (error <= len(numbers) * params.step / 2 + rounding).all()


@given(MEMBERS.flatmap(lambda n: arrays(np.int64, (n, 4), elements=st.integers(0, 10**10))))
def test_counts_add_up_exactly(counts):
    params = MaskingParameters(len(counts))
    digits = sum(params.to_digits(row.astype(float)) for row in counts)
    assert params.from_digits(digits).tolist() == counts.sum(axis=0).tolist()


def test_no_number_of_sites_wraps_round_or_lets_two_groups_unmask():
    for members in range(3, 1001):
        params = MaskingParameters(members)
        assert members * params.base < MODULUS
        assert members / 2 < params.threshold < members


@pytest.mark.parametrize("number", [np.nan, np.inf, -2 * LARGEST])
def test_what_does_not_fit_is_an_error_and_is_not_clipped(number):
    with pytest.raises(OverflowError):
        MaskingParameters(3).to_digits(np.array([0.0, number]))


def test_a_mask_is_the_published_shake_256_stream():
    first, rest = expand(b"", MODULUS, [(), (3,)])
    assert np.append(first, rest).astype(MASKED).tobytes().hex() == "46b9dd2b0ba88d13233b3feb743eeb24"


def test_secrets_that_flower_takes_for_one_give_different_masks():
    secrets = b"aaaabbbb", b"bbbbaaaa"
    assert np.array_equal(*(pseudo_rand_gen(secret, MODULUS, [(8,)])[0] for secret in secrets))
    assert np.not_equal(*(expand(secret, MODULUS, [(8,)])[0] for secret in secrets)).all()
