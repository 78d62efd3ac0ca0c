"""A trace as a stream of arrivals."""

import numpy as np

from flow_data.keys import Keys
from flow_data.packets import Packets
from flow_data.table import KeyTable
from flow_data.traces import Trace
from router_sim.traffic.arrivals import NONE, Arrivals

_MAX_RECENT = 1 << 16


class Replay:
    """Reads packets only as they are needed, and enters their keys in `flows`.

    The reader's thread numbers recent keys in a table of its own, and passes each on only once.
    That is quicker than moving every packet's key to another core.
    """

    def __init__(self, trace: Trace, flows: KeyTable, with_lengths: bool) -> None:
        self._with_lengths = with_lengths
        self.exhausted = False
        self.last_time = 0.0
        self._recent = KeyTable()
        self._rows = NONE.rows  # in `flows`, of each recent key
        self._batches = trace.prepared(self._number)
        self._flows = flows
        self._waiting = NONE

    def take(self, until: float, limit: int) -> Arrivals:
        """See `Feed`."""
        while not self._waiting and not self.exhausted:
            arrivals, known, new = next(self._batches, (NONE, 0, None))
            if new is None:
                self.exhausted = True
            elif arrivals:
                self._rows = np.concatenate([self._rows[:known], self._flows.rows(new)])
                rows = self._rows.take(arrivals.rows, mode="clip")
                self._waiting = Arrivals(arrivals.times, rows, arrivals.lengths)
                self.last_time = float(arrivals.times[-1])
        taken, self._waiting = self._waiting.split(min(self._waiting.before(until), limit))
        return taken

    def _number(self, packets: Packets) -> tuple[Arrivals, int, Keys]:
        """The packets as rows of recent keys, how many of those were known, and the new ones."""
        if len(self._recent) > _MAX_RECENT:
            self._recent = KeyTable()
        known, lengths = len(self._recent), packets.lengths if self._with_lengths else None
        rows = self._recent.rows(packets.keys)
        return Arrivals(packets.times, rows, lengths), known, self._recent.keys[known:].copy()
