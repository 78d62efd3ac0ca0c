"""A batch of packets, as sources hand them to the router."""

from dataclasses import dataclass

from flow_data.keys import Keys
from whale_base.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Packets:
    """Arrival times in seconds, never decreasing (n,), and each packet's flow key (n, 5)."""

    times: Floats
    keys: Keys
    lengths: Ints | None = None
    """Each packet's IP bytes (n,), from 0 to `MAX_LENGTH`; None if the traffic has no bytes."""

    def __len__(self) -> int:
        return len(self.times)
