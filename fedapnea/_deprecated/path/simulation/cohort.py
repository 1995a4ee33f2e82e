"""The deprecated home of `fedapnea.synth_night`."""

from fedapnea._deprecated import deprecated_names
from fedapnea.simulation import synthetic

globals().update(
    deprecated_names(synthetic, __name__, "from fedapnea import synth_night", Night=synthetic.SyntheticNight)
)
