"""What a query may say. These models are the routes' query parameters."""

import re
from dataclasses import replace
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
from estimator_service.queries.question import Question, Range
from estimator_service.queries.solver import TIME_BUDGET
from estimator_service.store.tree import Clock
from flow_data.selection import Selection
from flow_data.units import UNITS, Unit, as_unit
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
        start, end, clock = _bounds(self.start, self.end, self.since, self.until)
        if start is not None and self.last is not None:
            if end is not None:
                raise InputError("a window with a start and an end takes no `last`")
            end = start + self.last
        return Range(start, end, self.last or DEFAULT_SECONDS, clock)


class UnitChoice(Query):
    unit: Annotated[Unit, BeforeValidator(as_unit)] = Field(
        default=UNITS[0], description="What every rate counts, per second."
    )


class FilterChoice(UnitChoice):
    filter: str | None = Field(
        default=None,
        description="The traffic that counts, in tcpdump's language.",
        examples=["dst net 10.0.0.0/8 and port 443"],
    )

    @model_validator(mode="after")
    def _require_selection(self) -> Self:
        self.selection()
        return self

    def selection(self) -> Selection:
        """The flows that count, and their groups."""
        return Selection.parse(filter=self.filter)


class GroupChoice(FilterChoice):
    group_by: str | None = Field(
        default=None,
        description="The fields that make a group, such as `src`, `dst/24` or `dst,port`.",
    )

    def selection(self) -> Selection:
        return Selection.parse(self.group_by, self.filter)


class BankChoice(UnitChoice):
    bank: str | None = Field(
        default=None, description="The counter bank; by default a sound one that suits the method."
    )


class EstimateQuery(BankChoice, FilterChoice, WindowQuery):
    method: str = Field(default=DEFAULT_METHOD, json_schema_extra={"enum": list(METHODS)})
    format: Literal["json", "csv"] = "json"

    @field_validator("method")
    @classmethod
    def _require_method(cls, method: str) -> str:
        Options.for_method(method, {})
        return method

    def question(self) -> Question:
        """What is to be estimated, and how."""
        return Question(self.method, self.bank, self.unit, self.selection())


class _Tuned(Options, EstimateQuery):
    time_budget: float = Field(
        default=TIME_BUDGET,
        gt=0,
        le=MAX_TIME_BUDGET,
        description=Options.model_fields["time_budget"].description,
    )

    def question(self) -> Question:
        changed = self.model_dump(include=set(Options.model_fields), exclude_defaults=True)
        Options.for_method(self.method, changed)
        return replace(super().question(), options=tuple(changed.items()))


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


class RatesQuery(_Tuned, GroupChoice, TopChoice):
    """The largest flows of one window."""


class ChangesQuery(EstimateQuery, GroupChoice, TopChoice):
    before_start: _Time = Field(
        default=None,
        description="The start of the window to compare with, on the timeline. By default that "
        "window is as long as the other, and ends where the other starts.",
    )
    before_end: _Time = Field(default=None, description="The end of the window to compare with.")
    before_since: _Moment | None = Field(
        default=None, description="Its start by the service's clock, instead of `before_start`."
    )
    before_until: _Moment | None = Field(
        default=None, description="Its end by the service's clock, instead of `before_end`."
    )

    def earlier(self, later_start: float, seconds: float) -> Range:
        """The window to compare with one that starts there on the timeline and is so long."""
        start, end, clock = _bounds(
            self.before_start, self.before_end, self.before_since, self.before_until, "before_"
        )
        if start is not None:
            return Range(start, start + seconds if end is None else end, clock=clock)
        return Range(None, later_start if end is None else end, seconds, clock)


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


class SeriesQuery(FlowSeriesQuery, GroupChoice):
    top: int = Field(default=8, ge=1, le=50, description="How many flows to show beside other.")


class TrackQuery(BankChoice, GroupChoice, WindowQuery, TopChoice):
    format: Literal["json", "csv"] = "json"
    time_budget: float = Field(
        default=TIME_BUDGET,
        gt=0,
        le=MAX_TIME_BUDGET,
        description="Seconds to take. Where that is too few, older steps go in together.",
    )

    def question(self) -> Question:
        """What is to be tracked."""
        return Question(bank=self.bank, unit=self.unit, selection=self.selection())


class CountersQuery(BankChoice, WindowQuery):
    flow: str | None = Field(default=None, description="The id of a flow whose counters to mark.")


class TruthQuery(GroupChoice, WindowQuery, TopChoice):
    """A simulator's exact counts in one window."""


def _bounds(
    start: float | None,
    end: float | None,
    since: datetime | None,
    until: datetime | None,
    prefix: str = "",
) -> tuple[float | None, float | None, Clock]:
    """A window's ends by the clock that they were given in. Their names start with `prefix`."""
    wall = since is not None or until is not None
    if wall and (start is not None or end is not None):
        names = "give {0}start and {0}end, or {0}since and {0}until, but do not mix them"
        raise InputError(names.format(prefix))
    if wall:
        start, end = _unix(since), _unix(until)
    if start is not None and end is not None and start >= end:
        first, second = ("since", "until") if wall else ("start", "end")
        raise InputError(f"{prefix}{first} must come before {prefix}{second}")
    return start, end, "wall" if wall else "timeline"


def _unix(time: datetime | None) -> float | None:
    return None if time is None else time.timestamp()
