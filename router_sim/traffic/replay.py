"""A trace as a stream of arrivals."""

from collections.abc import Iterable

from flow_data.packets import Packets
from flow_data.table import KeyTable
from router_sim.traffic.arrivals import NONE, Arrivals


class Replay:
    """Reads packets only as they are needed, and enters their keys in `flows`."""

    def __init__(self, trace: Iterable[Packets], flows: KeyTable, with_lengths: bool) -> None:
        self._with_lengths = with_lengths
        self.exhausted = False
        self.last_time = 0.0
        self._batches = iter(trace)
        self._flows = flows
        self._waiting = NONE

    def take(self, until: float, limit: int) -> Arrivals:
        """See `Stream`."""
        while not self._waiting and not self.exhausted:
            packets = next(self._batches, None)
            if packets is None:
                self.exhausted = True
            elif packets:
                lengths = packets.lengths if self._with_lengths else None
                self._waiting = Arrivals(packets.times, self._flows.rows(packets.keys), lengths)
                self.last_time = float(packets.times[-1])
        taken, self._waiting = self._waiting.split(min(self._waiting.before(until), limit))
        return taken
