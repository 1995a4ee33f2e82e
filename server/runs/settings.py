"""How long a run waits, and for how many. These may change when it is resumed; the job's settings may not."""

from pydantic import Field

from fedapnea.shared.core.schema import Schema

USUAL_MIN_SITES = 2


class Timeouts(Schema):
    min_sites: int | None = Field(None, ge=1)
    """By default 2, so that no round's average is one site's update; or 1, if only one is enrolled."""
    deadline: float = Field(1800.0, gt=0, le=86_400)
    """Seconds that a site may take over one question."""
    wait: float = Field(3600.0, ge=0)
    """Seconds that the run waits with too few sites, before it stops."""
