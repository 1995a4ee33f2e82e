"""The deprecated name of `fedapnea.features.bed`."""

from fedapnea._deprecated import deprecated_names
from fedapnea.features import bed

globals().update(
    deprecated_names(
        bed,
        __name__,
        "from fedapnea.features import bed",
        bed_view=bed.bed_features,
        write_bed_view=bed.write_bed_features,
    )
)
