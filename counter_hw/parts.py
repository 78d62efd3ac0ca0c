"""What the parts of a snapshot's JSON have in common."""

from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field

Word = Annotated[int, Field(ge=0, lt=2**64)]
Count = Annotated[int, Field(ge=0, lt=2**63)]
Name = Annotated[str, Field(min_length=1, max_length=200)]


class Part(BaseModel):
    """Unknown fields are ignored, so that a device may add its own."""

    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)
