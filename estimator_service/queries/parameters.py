"""What a query may say. These models are the routes' query parameters."""

import re
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AwareDatetime,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from estimator_service.decoding.choice import DEFAULT_METHOD
from estimator_service.estimators import METHODS, Options
from estimator_service.queries.solver import TIME_BUDGET, Method, Range
from whale_base.errors import InputError, unknown

DEFAULT_SECONDS = 60.0
MAX_TOP = 10_000
MAX_TIME_BUDGET = 10.0


def _restore_plus(text: object) -> object:
    """The + of a zone such as +02:00 arrives as a space, unless the client escaped it."""
    return re.sub(r"(:[\d.]+) (\d\d:?\d\d)$", r"\1+\2", text) if isinstance(text, str) else text


_Time = Annotated[float | None, Field(ge=-1e15, le=1e15)]
_Moment = Annotated[
    AwareDatetime,
    BeforeValidator(_restore_plus),
    WithJsonSchema({"anyOf": [{"type": "string", "format": "date-time"}, {"type": "number"}]}),
]


class Query(BaseModel):
    """Refuses a parameter that the route does not have, as it would otherwise do nothing."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _suggest(cls, given: Any) -> Any:
        if isinstance(given, dict) and (extra := given.keys() - cls.model_fields.keys()):
            raise InputError(unknown("parameter", min(extra)[:100], cls.model_fields))
        return given


class RouterQuery(Query):
    router: list[str] = Field(
        default=[],
        description="Needed if several are polled. Where a route can add routers, `a,b` does.",
    )


class WindowQuery(RouterQuery):
    last: float | None = Field(
        default=None,
        gt=0,
        le=1e15,
        description=f"The window's length in seconds, {DEFAULT_SECONDS:g} unless it has a start. "
        "Alone, it means the latest window.",
    )
    start: _Time = Field(default=None, description="The start, in seconds on the timeline.")
    end: _Time = Field(default=None, description="The end, in seconds on the timeline.")
    since: _Moment | None = Field(
        default=None, description="The start by the service's clock, instead of `start`."
    )
    until: _Moment | None = Field(
        default=None, description="The end by the service's clock, instead of `end`."
    )

    @model_validator(mode="after")
    def _require_one_window(self) -> Self:
        self.range()
        return self

    def range(self) -> Range:
        """The stretch of history that is asked for."""
        wall = self.since is not None or self.until is not None
        if wall and (self.start is not None or self.end is not None):
            raise InputError("give start and end, or since and until, but do not mix them")
        start, end = (_unix(self.since), _unix(self.until)) if wall else (self.start, self.end)
        if start is not None and end is not None:
            if self.last is not None:
                raise InputError("a window with a start and an end takes no `last`")
            if start >= end:
                raise InputError("a window's start must come before its end")
        if start is not None and self.last is not None:
            end = start + self.last
        return Range(start, end, self.last or DEFAULT_SECONDS, "wall" if wall else "timeline")


class BankChoice(Query):
    bank: str | None = Field(
        default=None, description="The counter bank; by default the one that suits the method."
    )


class EstimateQuery(BankChoice, WindowQuery):
    method: str = Field(default=DEFAULT_METHOD, json_schema_extra={"enum": list(METHODS)})
    format: Literal["json", "csv"] = "json"

    @field_validator("method")
    @classmethod
    def _require_method(cls, method: str) -> str:
        Options.for_method(method, {})
        return method

    def estimator(self) -> Method:
        """The method with its bank and options."""
        return Method(self.method, self.bank)


class _Tuned(Options, EstimateQuery):
    time_budget: float = Field(
        default=TIME_BUDGET,
        gt=0,
        le=MAX_TIME_BUDGET,
        description=Options.model_fields["time_budget"].description,
    )

    def estimator(self) -> Method:
        changed = self.model_dump(include=set(Options.model_fields), exclude_defaults=True)
        Options.for_method(self.method, changed)
        return Method(self.method, self.bank, tuple(changed.items()))


class TopChoice(Query):
    top: int = Field(
        default=20, ge=0, le=MAX_TOP, description=f"How many flows; 0 means all, up to {MAX_TOP:,}."
    )

    @property
    def limit(self) -> int:
        """The most flows that a reply lists."""
        return self.top or MAX_TOP


class FlowQuery(_Tuned):
    """One flow in one window."""


class RatesQuery(_Tuned, TopChoice):
    """The largest flows of one window."""


class ChangesQuery(EstimateQuery, TopChoice):
    before_start: _Time = Field(
        default=None,
        description="The start of the window to compare with, on the timeline. By default that "
        "window is as long as the other, and ends where the other starts.",
    )
    before_end: _Time = Field(default=None, description="The end of the window to compare with.")


class FlowSeriesQuery(EstimateQuery):
    step: float | None = Field(
        default=None,
        ge=0.001,
        le=1e15,
        description="Seconds a point; by default a round number that gives at most about 120.",
    )
    time_budget: float = Field(
        default=MAX_TIME_BUDGET,
        gt=0,
        le=MAX_TIME_BUDGET,
        description="Seconds after which no further step is solved, and `complete` is false.",
    )


class SeriesQuery(FlowSeriesQuery):
    top: int = Field(default=8, ge=1, le=50, description="How many flows to show beside other.")


class TrackQuery(BankChoice, WindowQuery, TopChoice):
    format: Literal["json", "csv"] = "json"
    time_budget: float = Field(
        default=TIME_BUDGET,
        gt=0,
        le=MAX_TIME_BUDGET,
        description="Seconds after which the steps that are left are taken as one.",
    )


class CountersQuery(BankChoice, WindowQuery):
    flow: str | None = Field(default=None, description="The id of a flow whose counters to mark.")


class TruthQuery(WindowQuery, TopChoice):
    """A simulator's exact counts in one window."""


def _unix(time: datetime | None) -> float | None:
    return None if time is None else time.timestamp()
