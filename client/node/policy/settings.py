"""The policy's keys in site.toml. One that is absent forbids nothing."""

import json
import re
from typing import Annotated, get_args

from pydantic import BeforeValidator, Field

from fedapnea.shared.core.schema import Name, Schema
from fedapnea.shared.models import Task
from fedapnea.shared.protocol.settings import DELTA, Delta

USUAL_GROUP_SIZE = 3
"""What a new site's file sets `min_group_size` to."""
COMMENTS = {
    "allowed_tasks": (
        "This site's policy. Take the # off a setting to apply it; that needs no restart.\n\n"
        'The models that this site helps to train.\nallowed_tasks = ["ecg", "bcg"]'
    ),
    "min_people": "The fewest people behind any update or figure that leaves.\nmin_people = 5",
    "min_group_size": (
        "The fewest people behind any count that leaves, or the difference of two. Unlike min_people,\n"
        "it does not keep a smaller site from training."
    ),
    "require_secure_aggregation": "Send updates only masked.\nrequire_secure_aggregation = true",
    "max_epsilon": "Send only noisy updates, and spend at most this over all runs.\nmax_epsilon = 8",
    "delta": "The delta at which max_epsilon holds.\ndelta = 1e-5",
    "honest_sites": (
        "With secure aggregation, count on this many sites of each sum, this one included, to add their\n"
        "share of the noise.\nhonest_sites = 3"
    ),
    "max_epochs": "The most epochs in one round.\nmax_epochs = 2",
    "allowed_plugins": 'Installed plug-ins that this site may run.\nallowed_plugins = ["my-model"]',
    "withdrawn": 'People who withdrew consent. Their cached data is deleted.\nwithdrawn = ["P017", "P203"]',
}


def _names(value: object) -> object:
    """Take a list, or one text with commas or the like between the names. A person's name may be a number."""
    names = value if isinstance(value, list | tuple) else [value]
    if not all(type(name) in (str, int) for name in names):
        raise ValueError('it must be a list of names, as ["a", "b"]')
    parts = re.split("[,;\n]", value) if isinstance(value, str) else map(str, names)
    return [part.strip() for part in parts if part.strip()]


class Policy(Schema):
    allowed_tasks: Annotated[
        tuple[Task, ...],
        BeforeValidator(lambda names: [name.lower() for name in names]),
        BeforeValidator(_names),
    ] = get_args(Task)
    """It still receives both. The rule teacher's counts belong to `ecg`."""
    min_people: int = Field(1, ge=1)
    """The site declines a task for which it has fewer. Above 1, it refuses resampling and offline copies."""
    min_group_size: int = Field(1, ge=1)
    require_secure_aggregation: bool = False
    max_epsilon: float | None = Field(None, gt=0)
    """Figures from held-out people then go only to the site's log."""
    delta: Delta = DELTA
    honest_sites: int = Field(1, ge=1)
    max_epochs: float | None = Field(None, gt=0)
    """A private round counts as its sampling rate. The site then refuses SMOTE, ADASYN and the DCGAN."""
    allowed_plugins: Annotated[tuple[Name, ...], BeforeValidator(_names)] = ()
    withdrawn: Annotated[tuple[str, ...], BeforeValidator(_names)] = ()

    @property
    def fewest_counted(self) -> int:
        return max(self.min_people, self.min_group_size)

    def limits(self) -> str:
        """Return a sentence that names the limits in force, and no person."""
        keys = set(Policy.model_fields) - {"withdrawn"}
        chosen = self.model_dump(mode="json", include=keys, exclude_defaults=True)
        stated = ", ".join(f"{key} = {json.dumps(value)}" for key, value in chosen.items())
        return f"{stated or 'site.toml sets no limit on what a server may ask'}."
