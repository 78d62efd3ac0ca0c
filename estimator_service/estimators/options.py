"""The settings of the estimators, and which method uses which."""

from collections.abc import Mapping
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from whale_base.errors import InputError, unknown

METHODS = ("pmle", "direct", "ssmp", "bayes")

_UNITS = (
    "In units of x: packets or bytes in the window, divided by d on a scatter bank and by m on a "
    "sliced one."
)
_USED_BY = {
    "pmle": ("tolerance", "solver", "whales", "penalty", "tau", "quantum", "total", "floor"),
    "direct": (),
    "ssmp": ("whales",),
    "bayes": (),
}
_PENALTIES_OF = {"tau": ("l1", "reweighted"), "quantum": ("l0",)}


class Options(BaseModel):
    """What a user may set. Each description starts with the methods that take the option."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    time_budget: float = Field(
        default=30.0,
        gt=0,
        le=86_400,
        description="All methods: seconds after which the best answer so far is returned, "
        "marked unconverged.",
    )
    tolerance: float = Field(
        default=1e-8,
        ge=1e-13,
        le=0.1,
        description="pmle: stop when the duality gap is at most this share of the counters' sum.",
    )
    solver: Literal["newton", "spiral"] = Field(
        default="newton",
        description="pmle: projected Newton steps on a working set, or the paper's SPIRAL.",
    )
    whales: int | None = Field(
        default=None,
        ge=1,
        le=10**9,
        description="pmle, ssmp: the number k of large flows. pmle then fits only the candidates "
        "of the paper's Algorithm 1; ssmp keeps k flows between rounds.",
    )
    penalty: Literal["auto", "none", "l1", "reweighted", "l0"] = Field(
        default="auto",
        description="pmle: none, ℓ1, reweighted ℓ1, or the paper's quantised ℓ0. auto is none, or "
        "with background an ℓ1 penalty on small flows that is set from the counters' noise.",
    )
    tau: float = Field(
        default=1.0,
        ge=0,
        le=1e9,
        description="pmle with penalty l1 or reweighted: the weight in tau·Σx or tau·Σlog(1 + x). "
        + _UNITS,
    )
    quantum: float | None = Field(
        default=None,
        ge=1e-12,
        le=1e20,
        description=f"pmle with penalty l0: the step between allowed values of a flow. {_UNITS}",
    )
    total: float | None = Field(
        default=None,
        ge=1e-12,
        le=1e30,
        description=f"pmle: the most that all flows may add up to. {_UNITS}",
    )
    floor: float = Field(
        default=0.0,
        ge=0,
        le=1e20,
        description="pmle: the least expected count in the window of any counter with a flow.",
    )

    @classmethod
    def for_method(cls, method: str, given: Mapping[str, object]) -> "Options":
        """Validate options, which may be strings. Refuse any that `method` would not use."""
        if method not in METHODS:
            raise InputError(unknown("method", str(method), METHODS))
        for name in given:
            if name not in cls.model_fields:
                raise InputError(unknown("option", name, cls.model_fields))
        given = {name: value for name, value in given.items() if value is not None}
        try:
            options = cls.model_validate(given)
        except ValidationError as error:
            first = error.errors()[0]
            cause = first["msg"].removeprefix("Input ")
            raise InputError(f"option {first['loc'][0]} {cause}, not {first['input']!r}") from None
        for name in given:
            options._require_used(method, name)
        return options

    def in_units_of(self, length: float) -> "Options":
        """The same settings for an x and counts that have been divided by `length`."""
        amounts = {name: getattr(self, name) for name in ("quantum", "total", "floor")}
        return self.model_copy(update={n: value / length for n, value in amounts.items() if value})

    def _require_used(self, method: str, name: str) -> None:
        if name != "time_budget" and name not in _USED_BY[method]:
            users = " and ".join(other for other in METHODS if name in _USED_BY[other])
            raise InputError(f"option {name} is for {users}; method {method} does not use it")
        if name in _PENALTIES_OF and self.penalty not in _PENALTIES_OF[name]:
            wanted = " or ".join(_PENALTIES_OF[name])
            raise InputError(f"option {name} needs penalty {wanted}, not {self.penalty}")
