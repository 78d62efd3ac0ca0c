"""Synthetic sources of Poisson flows, and the timeline that changes their rates."""

import re
from ipaddress import ip_network
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from counter_hw.device import MAX_DECLARED
from flow_data.keys import WITH_PORTS
from router_sim.scenario.section import FieldError, Name, Rate, Real, Seconds, Section, Time, Whole

_Flows = Annotated[Whole, Field(ge=1, le=MAX_DECLARED)]
_Exponent = Annotated[Real, Field(ge=0, le=10)]
_Port = Annotated[Whole, Field(ge=0, le=65535)]
_IMIX = {40: 7, 576: 4, 1500: 1}
_SHORTEST, _LONGEST, _MOST_LENGTHS = 20, 65535, 256


def _as_mix(size: object) -> dict[int, float]:
    """A size as people write it: 1500, "imix", or a table such as { 64 = 3, 1500 = 1 }."""
    mix = _IMIX if size == "imix" else size if isinstance(size, dict) else {str(size): 1}
    if not 0 < len(mix) <= _MOST_LENGTHS:
        raise ValueError(f"a mix has 1 to {_MOST_LENGTHS} lengths, not {len(mix)}")
    for length, weight in mix.items():
        if not (
            re.fullmatch(r"[1-9][0-9]{1,4}", str(length)) and _SHORTEST <= int(length) <= _LONGEST
        ):
            raise ValueError(
                f'expected IP bytes from {_SHORTEST} to {_LONGEST}, "imix", or a mix such as '
                f"{{ 64 = 3, 1500 = 1 }}, not {str(length)[:60]!r}"
            )
        if type(weight) not in (int, float) or not 0 < weight <= 1e15:
            raise ValueError(f"the weight of {length} must be a number above 0, not {weight!r:.60}")
    return {int(length): float(weight) for length, weight in mix.items()}


class _Source(Section):
    """Flows whose rates move together. Key fields that are not given are drawn at random."""

    name: Name | None = None
    src: str | None = None
    dst: str | None = None
    proto: Annotated[Whole, Field(ge=0, le=255)] | None = None
    sport: _Port | None = None
    dport: _Port | None = None
    size: Annotated[dict[int, float], BeforeValidator(_as_mix)] | None = None
    """The weight of each packet length, in IP bytes."""

    @model_validator(mode="after")
    def _addresses(self) -> Self:
        versions = set()
        for field, text in (("src", self.src), ("dst", self.dst)):
            try:
                versions |= set() if text is None else {ip_network(text).version}
            except ValueError as error:
                raise FieldError(str(error), field) from None
        if len(versions) > 1:
            raise FieldError("src and dst mix IPv4 and IPv6", "dst")
        return self

    @model_validator(mode="after")
    def _ports(self) -> Self:
        if (self.sport or self.dport) and self.proto not in (None, *WITH_PORTS):
            message = f"protocol {self.proto} has no ports; TCP (6), UDP (17) and SCTP (132) do"
            raise FieldError(message, "sport" if self.sport else "dport")
        return self


class Flow(_Source):
    """One flow of `rate` packets a second."""

    kind: Literal["flow"] = "flow"
    rate: Rate

    @property
    def flows(self) -> int:
        return 1


class Zipf(_Source):
    """`flows` flows that share `rate` in proportion to rank ** -exponent."""

    kind: Literal["zipf"] = "zipf"
    flows: _Flows
    rate: Rate
    exponent: _Exponent = 1.0


class Whales(_Source):
    """The paper's traffic: `whales` flows of rate * rank ** -exponent among `flows` in all.

    The rest are minnows, whose rates are the sizes of normal draws with deviation `minnow_rate`.
    """

    kind: Literal["whales"] = "whales"
    flows: _Flows = 5000
    whales: _Flows = 30
    rate: Annotated[Rate, Field(ge=1e-9)] = 1000.0
    exponent: _Exponent = 1.0
    minnow_rate: Rate = 0.001

    @model_validator(mode="after")
    def _sizes(self) -> Self:
        if self.whales > self.flows:
            raise FieldError(f"{self.whales} whales cannot be among {self.flows} flows", "whales")
        if self.minnow_rate > self.rate:
            raise FieldError("minnows cannot be faster than the largest whale", "minnow_rate")
        return self


class Churn(_Source):
    """Whales that come and go, about `alive` at a time, out of a pool of `flows` keys.

    Each lives `lifetime` seconds on average, at a log-uniform rate from rate / spread to `rate`.
    """

    kind: Literal["churn"] = "churn"
    flows: Annotated[Whole, Field(ge=1, le=10_000)] = 200
    alive: Annotated[Real, Field(gt=0, le=1000)] = 5
    lifetime: Annotated[Seconds, Field(ge=0.1)] = 30.0
    rate: Rate
    spread: Annotated[Real, Field(ge=1, le=1e6)] = 4.0

    @model_validator(mode="after")
    def _pool(self) -> Self:
        if self.alive > self.flows:
            raise FieldError(f"{self.alive:g} whales need as many flows, not {self.flows}", "alive")
        return self


Source = Annotated[Flow | Zipf | Whales | Churn, Field(discriminator="kind")]


class PlannedChange(Section):
    """At time `at`, change the `rate` of the named source.

    A source whose first change is "start" is silent until then. "ramp" moves to `rate` over
    `seconds`; "burst" holds `rate` for `seconds`, and then the source is as it would have been.
    """

    at: Time
    source: str
    action: Literal["start", "stop", "step", "ramp", "burst"]
    rate: Rate | None = None
    seconds: Seconds | None = None

    @model_validator(mode="after")
    def _arguments(self) -> Self:
        if self.rate is None and self.action in ("step", "ramp", "burst"):
            raise FieldError(f"{self.action} needs a rate", "action")
        if self.rate is not None and self.action == "stop":
            raise FieldError("stop takes no rate; use step to keep the source going", "rate")
        if self.seconds is None and self.action in ("ramp", "burst"):
            raise FieldError(f"{self.action} needs its length in seconds", "action")
        if self.seconds is not None and self.action not in ("ramp", "burst"):
            raise FieldError(f"{self.action} takes no seconds; only ramp and burst do", "seconds")
        return self
