"""What is known of how some counts were taken, besides the matrix F."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from counter_hw.wiring import Wiring
from flow_data.keys import Keys
from whale_base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Weights:
    """What each flow's packets add to a counter, where that is not 1. Arrays have shape (n,)."""

    sampled: Floats
    """The sum over the flow's sampled packets."""
    mean: Floats
    """The expected mean of its other packets."""
    doubt: Floats
    """The variance of that mean, divided by its square."""

    def __getitem__(self, flows: slice) -> "Weights":
        return Weights(self.sampled[flows], self.mean[flows], self.doubt[flows])

    @classmethod
    def of_ones(cls, samples: Floats) -> "Weights":
        """The weights where packets are counted."""
        return cls(samples, np.ones_like(samples), np.zeros_like(samples))


@dataclass(frozen=True, eq=False)
class Measurement:
    """The arguments of `estimate`, checked, and what only a device can tell."""

    noise: Literal["poisson", "none"]
    background: bool
    samples: Floats | None = None
    sample_probability: float | None = None
    packets_per_count: float | None = None
    weights: Weights | None = None
    whole: bool = True
    """Whether flows send whole units of x, as they do not where bytes are scaled to packets."""
    keys: Keys | None = None
    """The flow of each column, shape (n, 5)."""
    wiring: Wiring | None = None
    """What gave `keys` their counters, and can give any other key its own."""
    asked: int = 0
    """So many of the last columns are flows that were not sampled, but are asked about."""

    @property
    def sampled(self) -> Floats | None:
        """What each flow's sampled packets make of its x."""
        amounts = self.samples if self.weights is None else self.weights.sampled
        return None if amounts is None else amounts / (self.packets_per_count or 1)
