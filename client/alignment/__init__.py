"""Putting a bed sensor on the clock of the heart recording beside it, by their heartbeats.

`traces` makes the two heart rates comparable, `search` proposes lags, `tracking` follows the lag through the
night, `fitting` turns that into a `Clock`, and `decision` says whether the bed may be taught.
"""

from fedapnea.client.alignment.decision import Alignment
from fedapnea.client.alignment.night import AlignedNight, align_recording, read_night

__all__ = ["AlignedNight", "Alignment", "align_recording", "read_night"]
