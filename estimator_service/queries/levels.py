"""One flow's or group's rate in one window, whether or not the window showed it."""

from pydantic import BaseModel, Field

from estimator_service.decoding.rates import Rates


class Level(BaseModel):
    """A rate with its 95% interval, if the method gives one."""

    rate: float
    low: float | None = None
    high: float | None = None
    seen: bool = Field(
        default=True,
        description="False if the window did not show it. Its rate then counts as 0, but all that "
        "is known is that it lies under `high`.",
    )

    @classmethod
    def of(cls, rates: Rates, row: int | None) -> "Level":
        """The level of a row of an estimate, or of something that has no row."""
        if row is None:
            return cls(rate=0.0, low=0.0, high=rates.unlisted_rate, seen=rates.unlisted == 0)
        flow = rates.flow(row)
        return cls(rate=flow.rate, low=flow.low, high=flow.high)
