"""The base of all data that comes from outside the process."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Name = Annotated[str, Field(pattern=r"^[a-z0-9-]{1,40}$")]
"""A name in a registry. It cannot spell a path."""


class Schema(BaseModel):
    """Data from outside the process: unknown keys and numbers that are not finite are refused.

    A field that was renamed has its released key as its alias, and is still written under that.
    """

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_by_name=True, serialize_by_alias=True
    )
