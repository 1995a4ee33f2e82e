import random

import pytest
from flwr.common.secure_aggregation.crypto.shamir import create_shares
from hypothesis import given
from hypothesis import strategies as st

from fedapnea.server.rounds.secure_aggregation.shamir import combine_shares


@given(st.binary(max_size=40), st.integers(3, 12), st.integers(0, 99))
def test_any_majority_of_flowers_shares_gives_the_secret_back(secret, members, seed):
    threshold = members // 2 + 1
    shares = random.Random(seed).sample(create_shares(secret, threshold, members), threshold)
    assert combine_shares(shares) == secret


@pytest.mark.parametrize(
    "spoil",
    [lambda a, b: [a, a], lambda a, b: [a, b[:-1]], lambda a, b: [b"", b"\x01"], lambda a, b: [a[:4], b[:4]]],
)
def test_shares_that_do_not_fit_are_an_error(spoil):
    with pytest.raises(ValueError, match="not those of one secret"):
        combine_shares(spoil(*create_shares(bytes(32), 2, 3)[:2]))
