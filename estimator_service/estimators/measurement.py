"""What is known of how some counts were taken, besides the matrix F."""

from dataclasses import dataclass
from typing import Literal

from counter_hw.wiring import Wiring
from flow_data.keys import Keys
from whale_base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Measurement:
    """The arguments of `estimate`, checked, and what only a device can tell."""

    noise: Literal["poisson", "none"]
    background: bool
    samples: Floats | None = None
    sample_probability: float | None = None
    packets_per_count: float | None = None
    keys: Keys | None = None
    """The flow of each column, shape (n, 5)."""
    wiring: Wiring | None = None
    """What gave `keys` their counters, and can give any other key its own."""
