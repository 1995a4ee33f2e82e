"""The keys of site.toml and server.toml, from their schemas and comments, and the limits on input."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping

from pydantic import BaseModel

from docs.tools.reference.markdown import table
from docs.tools.reference.source import attributes
from fedapnea.client.io import limits
from fedapnea.client.io.formats import breath_hold
from fedapnea.client.node import site_folder
from fedapnea.client.node.policy import settings as policy
from fedapnea.server.deployment import server_folder
from fedapnea.shared.storage.text import MAX_TABLE_BYTES

_LIMITS = {
    "A recording": f"{limits.MAX_DAYS} days, {limits.MAX_CHANNELS} channels and {limits.MAX_FS:,} Hz",
    "Its gaps": f"{limits.MAX_GAP_SAMPLES:,} samples a channel, or the recorded length if that is more",
    "A text or MATLAB signal": f"{limits.MAX_VALUES:,} numbers",
    "A file of the breath-hold data set": f"{breath_hold.MAX_BYTES >> 20} MB",
    "A table, XML or settings file": f"{MAX_TABLE_BYTES >> 20} MB",
}


def page() -> Iterator[str]:
    site, policy_keys = site_folder.SiteSettings, policy.Policy.model_fields
    yield from ("# Settings and limits", "## site.toml", "Restart the site after changing one of these.")
    yield _keys(site, [key for key in site.model_fields if key not in policy_keys], site_folder._COMMENTS)
    yield (
        "The other keys are the site's [policy](../guides/site.md#set-a-policy). "
        f"A new site's file sets `min_group_size = {policy.USUAL_GROUP_SIZE}`."
    )
    yield _keys(site, policy_keys, policy.COMMENTS)
    server = server_folder.ServerSettings
    yield from ("## server.toml", _keys(server, server.model_fields, server_folder._COMMENTS))
    yield "## Limits"
    yield (
        "A header is held to these before memory is allocated, except for arrays inside the structs of a "
        "MATLAB file before v7.3. Only local files are read."
    )
    yield table(("What", "At most"), _LIMITS.items())


def _keys(schema: type[BaseModel], keys: Iterable[str], comments: Mapping[str, str]) -> str:
    details = attributes(schema)
    rows = [
        (
            f"`{key}`",
            _default(schema, key),
            f"{_meaning(key, comments.get(key, ''))} {details[key].docstring}",
        )
        for key in keys
        if key != "format"
    ]
    return table(("Key", "If absent", "Meaning"), rows)


def _default(schema: type[BaseModel], key: str) -> str:
    field = schema.model_fields[key]
    if field.is_required():
        return "Required"
    return "None" if field.default in (None, ()) else f"`{json.dumps(field.default)}`"


def _meaning(key: str, comment: str) -> str:
    """A comment may begin with a paragraph about its whole section, and end with an example."""
    text = re.sub(rf"\n{key} = .*", "", comment.rpartition("\n\n")[2])
    return re.sub(rf"{key} = .*", r"`\g<0>`.", text)
