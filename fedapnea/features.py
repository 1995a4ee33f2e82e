"""What the models read, for anyone who runs an exported model or looks at its inputs.

`heart.heart_features` and `bed.bed_features` return (channel, time) at 2 Hz, and each module names its
channels. `raw.write_raw_features` writes a bed sensor's scaled samples to a file.
"""

from fedapnea.shared.features import bed, heart, raw

__all__ = ["bed", "heart", "raw"]
