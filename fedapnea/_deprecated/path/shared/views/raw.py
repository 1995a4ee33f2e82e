"""The deprecated name of `fedapnea.features.raw`."""

from fedapnea._deprecated import deprecated_names
from fedapnea.features import raw

globals().update(
    deprecated_names(
        raw, __name__, "from fedapnea.features import raw", write_raw_view=raw.write_raw_features
    )
)
