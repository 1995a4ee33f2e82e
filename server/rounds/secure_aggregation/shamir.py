"""Recovering the secrets that Flower's SecAgg+ mod split, by Lagrange interpolation in GF(2^128).

Flower works the coefficients out again for every 16 bytes of every secret. They depend only on who holds
the shares, so a round needs them once.
"""

from collections.abc import Sequence
from functools import lru_cache

_POLYNOMIAL = 1 << 128 | 0b1000_0111
_INDEX_BYTES, _BLOCK_BYTES = 4, 16


def combine_shares(shares: Sequence[bytes]) -> bytes:
    """A share is its holder's index, then a point for each block. Raises ValueError if they do not fit."""
    holders = tuple(int.from_bytes(share[:_INDEX_BYTES], "little") for share in shares)
    if len(set(holders)) < len(shares) or len({len(share) for share in shares}) > 1:
        raise ValueError("The shares are not those of one secret.")
    padded = b""
    for start in range(_INDEX_BYTES, len(shares[0]), _BLOCK_BYTES):
        block = 0
        for share, coefficient in zip(shares, _coefficients(holders), strict=True):
            block ^= _multiply(coefficient, int.from_bytes(share[start : start + _BLOCK_BYTES]))
        padded += block.to_bytes(_BLOCK_BYTES)
    padding = padded[-1] if padded else 0  # PKCS #7.
    if not 0 < padding <= _BLOCK_BYTES or not padded.endswith(bytes([padding]) * padding):
        raise ValueError("The shares are not those of one secret.")
    return padded[:-padding]


@lru_cache(maxsize=8)
def _coefficients(holders: tuple[int, ...]) -> list[int]:
    coefficients = []
    for own in holders:
        numerator = denominator = 1
        for other in holders:
            if other != own:
                numerator, denominator = _multiply(numerator, other), _multiply(denominator, other ^ own)
        coefficients.append(_multiply(numerator, _invert(denominator)))
    return coefficients


def _multiply(left: int, right: int) -> int:
    product = 0
    while right:
        if right & 1:
            product ^= left
        left, right = left << 1, right >> 1
        if left >> 128:
            left ^= _POLYNOMIAL
    return product


def _invert(element: int) -> int:
    """By the extended Euclidean algorithm. The element is not zero."""
    remainder, other, inverse, cofactor = element, _POLYNOMIAL, 1, 0
    while remainder != 1:
        if remainder.bit_length() < other.bit_length():
            remainder, other, inverse, cofactor = other, remainder, cofactor, inverse
        shift = remainder.bit_length() - other.bit_length()
        remainder, inverse = remainder ^ other << shift, inverse ^ cofactor << shift
    return inverse
