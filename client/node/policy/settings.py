"""The policy's keys in site.toml. By default they forbid nothing."""

import json
import re
from typing import Annotated, get_args

from pydantic import BeforeValidator, Field

from fedapnea.shared.core.schema import Schema
from fedapnea.shared.models import Task
from fedapnea.shared.protocol.settings import DELTA, Delta

COMMENTS = {
    "allowed_tasks": (
        "This site's policy. Take the # off a setting to apply it; that needs no restart.\n\n"
        'The models that this site helps to train.\nallowed_tasks = ["ecg", "bcg"]'
    ),
    "min_people": "The fewest people behind any update or figure that leaves.\nmin_people = 5",
    "require_secure_aggregation": "Send updates only masked.\nrequire_secure_aggregation = true",
    "max_epsilon": "Send only noisy updates, and spend at most this over all runs.\nmax_epsilon = 8",
    "delta": "The delta at which max_epsilon holds.\ndelta = 1e-5",
    "max_epochs": "The most epochs in one round.\nmax_epochs = 2",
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
    min_people: int = Field(1, ge=1)
    require_secure_aggregation: bool = False
    max_epsilon: float | None = Field(None, gt=0)
    delta: Delta = DELTA
    max_epochs: float | None = Field(None, gt=0)
    withdrawn: Annotated[tuple[str, ...], BeforeValidator(_names)] = ()

    def limits(self) -> str:
        """Return a sentence that names the limits in force, and no person."""
        keys = set(Policy.model_fields) - {"withdrawn"}
        chosen = self.model_dump(mode="json", include=keys, exclude_defaults=True)
        stated = ", ".join(f"{key} = {json.dumps(value)}" for key, value in chosen.items())
        return f"{stated or 'site.toml sets no limit on what a server may ask'}."
