"""Choosing among several ECG leads, from a few short excerpts of each."""

import re
from collections.abc import Sequence

import numpy as np

from fedapnea.shared.core.recording import Signal

_LEAD_II = re.compile(r"(?<!i)ii(?![a-z])|lead ?2$")
_EXCERPTS = 8
_EXCERPT_S = 10.0
_FEWEST_BEATS = 5
_NOISE_CLARITY, _CLEAN_CLARITY = 4.0, 10.0
_MARGIN = 0.2  # More than one excerpt's worth, so that a turn in bed does not decide.


def choose_lead(leads: Sequence[Signal]) -> tuple[Signal, tuple[str, ...]]:
    """Return lead II or else the first, unless another's beats are clearer, and a warning that says which."""
    if len(leads) == 1:
        return leads[0], ()
    usual = next((lead for lead in leads if _LEAD_II.search(lead.channels[0].casefold())), leads[0])
    chosen, reason = usual, ""
    if (to_beat := _quality(usual) + _MARGIN) < 1:
        qualities = {lead: _quality(lead) for lead in leads if lead is not usual}
        if qualities[best := max(qualities, key=qualities.__getitem__)] > to_beat:
            chosen, reason = best, f", whose beats are clearer than those of {usual.channels[0]}"
    found = ", ".join(lead.channels[0] for lead in leads)
    return chosen, (
        f"Using ECG lead {chosen.channels[0]}{reason} (found: {found}). Choose another with --ecg.",
    )


def _quality(lead: Signal) -> float:
    """Return 1 for a lead whose beats stand out all night, down to 0 for one that is flat or noise."""
    from fedapnea.shared.signals.ecg.r_peaks import (
        MIN_FS,
        find_r_peaks,  # SciPy's filters are slow to import.
    )

    length = round(_EXCERPT_S * lead.fs)
    if lead.fs < MIN_FS or lead.length < length:
        return 0.0
    clarities = []
    for middle in (np.arange(_EXCERPTS) + 0.5) / _EXCERPTS:
        start = round(middle * (lead.length - length))
        clarity = find_r_peaks(lead.read(start, start + length)[0], lead.fs).clarity
        clarities.append(np.median(clarity) if len(clarity) >= _FEWEST_BEATS else 0.0)
    return float(np.interp(clarities, (_NOISE_CLARITY, _CLEAN_CLARITY), (0, 1)).mean())
