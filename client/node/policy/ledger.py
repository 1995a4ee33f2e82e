"""The privacy that a site's people have spent, over every run that it ever took part in."""

from pathlib import Path
from typing import Self

from pydantic import Field

from fedapnea.shared.core.schema import Schema
from fedapnea.shared.privacy.accounting import Rounds, epsilon_of
from fedapnea.shared.protocol.messages import Noise
from fedapnea.shared.protocol.settings import SamplingRate
from fedapnea.shared.storage.documents import Document, read_document


class Charge(Schema):
    run: str
    sampling_rate: SamplingRate
    multiplier: float = Field(gt=0)
    rounds: int = Field(ge=1)

    def is_for(self, run: str, noise: Noise) -> bool:
        return (self.run, self.sampling_rate, self.multiplier) == (run, noise.sampling_rate, noise.multiplier)


class Ledger(Document):
    """It keeps what was done, and no epsilon: rounds add up to less than the sum of their epsilons."""

    charges: tuple[Charge, ...] = ()
    exact_runs: tuple[str, ...] = ()
    """The runs in which updates or counts left without noise. No epsilon bounds what they gave away."""
    last_question: str = ""
    """The digest of the last question that was charged for."""

    def epsilon(self, delta: float) -> float:
        return epsilon_of((Rounds(c.sampling_rate, c.multiplier, c.rounds) for c in self.charges), delta)

    def charged(self, run: str, noise: Noise, *, at_least: int = 0) -> Self:
        """Return the ledger with one more round of the run, or as many more as make `at_least`."""
        done = sum(charge.rounds for charge in self.charges if charge.is_for(run, noise))
        charge = Charge(
            run=run,
            sampling_rate=noise.sampling_rate,
            multiplier=noise.multiplier,
            rounds=max(done + 1, at_least),
        )
        others = [charge for charge in self.charges if not charge.is_for(run, noise)]
        return self.model_copy(update={"charges": (*others, charge)})

    def without(self, run: str) -> Self:
        return self.model_copy(update={"charges": tuple(c for c in self.charges if c.run != run)})


def read_ledger(path: Path) -> Ledger:
    hint = "Restore it from a backup: it says how much privacy is spent."
    return read_document(path, Ledger, hint) if path.exists() else Ledger()
