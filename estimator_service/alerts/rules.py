"""A threshold rule, as an operator writes it."""

import re
from ipaddress import ip_network
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    IPvAnyNetwork,
    field_validator,
    model_validator,
)

from estimator_service.decoding.choice import DEFAULT_METHOD
from estimator_service.estimators import METHODS
from flow_data.keys import FlowKey
from whale_base.errors import InputError, unknown

_HYSTERESIS = 0.8


def checked_name(name: str) -> str:
    """A rule's or a router's name, which must be fit for a URL and a metric's label."""
    if not re.fullmatch(r"\w[\w.:-]{0,99}", name, re.ASCII):
        raise InputError(f"the name {name!r} may hold only letters, digits and . _ : -")
    return name


class Rule(BaseModel):
    """Fires when a rate is over `above`, and resolves when it is under `below`.

    The rate is that of `flow`; or of all flows that match `src`, `dst` and `prefix` together;
    or, with none of these, of each flow by itself.

    >>> Rule.model_validate("name=web,dst=10.0.0.0/8,above=1000").below
    800.0
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    name: Annotated[str, AfterValidator(checked_name)]
    above: float = Field(gt=0, description="Packets per second.")
    below: float = Field(default_factory=lambda rule: _HYSTERESIS * rule["above"], gt=0)
    window: float = Field(default=10.0, ge=0.001, le=86_400, description="Seconds to average over.")
    flow: str | None = None
    src: IPvAnyNetwork | None = None
    dst: IPvAnyNetwork | None = None
    prefix: IPvAnyNetwork | None = Field(default=None, description="Source or destination.")
    router: str | None = Field(default=None, description="Null means each router by itself.")
    method: str = DEFAULT_METHOD
    bank: str | None = None

    @property
    def is_sum(self) -> bool:
        """Whether the rule watches prefixes."""
        return bool(self.src or self.dst or self.prefix)

    @property
    def prefixes(self) -> str:
        """The prefixes in words, such as `src 10.0.0.0/8`."""
        given = {"src": self.src, "dst": self.dst, "prefix": self.prefix}
        return " ".join(f"{name} {network}" for name, network in given.items() if network)

    @model_validator(mode="before")
    @classmethod
    def _parse(cls, text: Any) -> Any:
        if not isinstance(text, str):
            return text
        fields = {}
        for pair in text.split(","):
            name, equals, value = (part.strip() for part in pair.partition("="))
            if not equals:
                raise InputError(f"{pair!r} is not FIELD=VALUE; a rule is like name=big,above=1000")
            if name not in cls.model_fields:
                raise InputError(unknown("field", name, cls.model_fields))
            if name in fields:
                raise InputError(f"{name} is given twice")
            fields[name] = value
        if missing := [name for name in ("name", "above") if name not in fields]:
            raise InputError(f"the rule needs {missing[0]}=, as in name=big,above=1000")
        return fields

    @field_validator("src", "dst", "prefix", mode="before")
    @classmethod
    def _read_prefix(cls, text: Any) -> Any:
        return ip_network(text) if isinstance(text, str) else text  # its errors name the cause

    @field_validator("flow")
    @classmethod
    def _spell_flow(cls, flow: str | None) -> str | None:
        return None if flow is None else FlowKey.from_id(flow).id

    @model_validator(mode="after")
    def _require_sense(self) -> Self:
        if self.method not in METHODS:
            raise InputError(unknown("method", self.method, METHODS))
        if self.below > self.above:
            raise InputError(f"below={self.below:g} must not be more than above={self.above:g}")
        if self.flow and self.is_sum:
            raise InputError("a rule watches a flow or prefixes, not both")
        return self
