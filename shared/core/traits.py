"""What is known of a sleeper besides the signals."""

from dataclasses import dataclass
from typing import Literal

Sex = Literal["female", "male"]
SEXES: dict[str, Sex] = {"f": "female", "female": "female", "m": "male", "male": "male"}


@dataclass(frozen=True)
class Traits:
    age: float | None = None
    """In years."""
    sex: Sex | None = None

    @property
    def known(self) -> bool:
        return self.age is not None and self.sex is not None
