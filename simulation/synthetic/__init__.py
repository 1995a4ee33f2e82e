"""Simulated people on simulated beds: paired ECG and BCG with known events.

`body` decides what happens in a night, `sensors` what is recorded of it, and `folder` writes it down.

The hearts' spectra were fitted to Apnea-ECG's a, b and c nights, and `benchmarks/simulator.py` compares them.
The artefacts follow one real under-mattress sensor (Li et al., 2024), with wider ranges. Breath holds get the
heart's response to sleep apnea. With real rhythms, the breaths are not in step with the sinus arrhythmia, and
the source's missed and extra beats are rendered as they stand.
"""

from fedapnea.simulation.synthetic.clocks import BedClock, Restart, draw_clock
from fedapnea.simulation.synthetic.cohort import synth
from fedapnea.simulation.synthetic.night import SyntheticNight, synth_night
from fedapnea.simulation.synthetic.settings import ClockSettings

__all__ = ["BedClock", "ClockSettings", "Restart", "SyntheticNight", "draw_clock", "synth", "synth_night"]
