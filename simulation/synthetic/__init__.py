"""Simulated people on simulated beds: paired ECG and BCG with known events.

`body` decides what happens in a night, `sensors` what is recorded of it, and `folder` writes it down.
"""

from fedapnea.simulation.synthetic.clocks import BedClock, Restart, draw_clock
from fedapnea.simulation.synthetic.cohort import synth
from fedapnea.simulation.synthetic.night import SyntheticNight, synth_night
from fedapnea.simulation.synthetic.settings import ClockSettings

__all__ = ["BedClock", "ClockSettings", "Restart", "SyntheticNight", "draw_clock", "synth", "synth_night"]
