"""What every table of a scenario has in common."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from whale_base.errors import unknown

MAX_RATE = 1e8
MAX_SECONDS = 1e8


def _not_a_truth_value(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


Whole = Annotated[int, BeforeValidator(_not_a_truth_value)]
Real = Annotated[float, BeforeValidator(_not_a_truth_value), Field(allow_inf_nan=False)]
Name = Annotated[str, Field(pattern=r"^[\w][\w .-]*$", max_length=64)]
Rate = Annotated[Real, Field(ge=0, le=MAX_RATE)]
Time = Annotated[Real, Field(ge=0, le=MAX_SECONDS)]
Seconds = Annotated[Real, Field(ge=1e-6, le=MAX_SECONDS)]


class FieldError(ValueError):
    """A mistake at `place`, a path of names and indices from the table that raises it."""

    def __init__(self, message: str, *place: str | int) -> None:
        super().__init__(message)
        self.place = place


class Section(BaseModel):
    """A frozen table that answers a misspelt field with the nearest valid one."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_fields(cls, given: Any) -> Any:
        for name in given if isinstance(given, dict) else ():
            if name not in cls.model_fields:
                raise FieldError(unknown("field", name, cls.model_fields), name)
        return given
