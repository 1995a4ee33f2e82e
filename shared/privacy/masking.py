"""The terms of a round of SecAgg+. They follow from the number of sites, so a server cannot weaken them."""

from dataclasses import dataclass

import numpy as np

from fedapnea.shared.core.arrays import FloatArray

MODULUS = 2**32
LARGEST = 2.0**34
"""No number that a site adds to the sum may be larger. A count is at most 10**10."""
MASKED = np.dtype("<u4")


@dataclass(frozen=True)
class MaskingParameters:
    """Flower sums whole numbers under 2**32. Each of our numbers is two of those, a high and a low digit.

    That holds a large count exactly and a small change finely, with no range to tune and nothing clipped.
    """

    members: int

    @property
    def threshold(self) -> int:
        """The sites that must stay to the end: a majority, so that no two groups can both unmask."""
        return self.members // 2 + 1

    @property
    def largest_digit(self) -> int:
        """The members' digits, made positive and added, stay under the modulus."""
        return MODULUS >> (self.members.bit_length() + 1)

    @property
    def base(self) -> int:
        return 2 * self.largest_digit

    @property
    def step(self) -> float:
        """The quantisation step: 2**-23 for four to seven sites."""
        return LARGEST / (self.base * self.largest_digit)

    def to_digits(self, numbers: FloatArray) -> FloatArray:
        if not (np.abs(numbers) <= LARGEST).all():
            raise OverflowError("The answer is too large to mask, or not a number. Lower the learning rate.")
        steps = np.rint(numbers / self.step)
        high = np.rint(steps / self.base)
        return np.concatenate([high, steps - high * self.base])

    def from_digits(self, digits: FloatArray) -> FloatArray:
        """The sum of several sites' digits gives the sum of their numbers."""
        high, low = np.split(np.rint(digits), 2)
        return (high * self.base + low) * self.step
