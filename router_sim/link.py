"""The output link: one packet at a time at a fixed rate, behind a drop-tail buffer."""

import math
from dataclasses import dataclass

from simpy import Environment, Store

from router_sim.clock import Process, now
from router_sim.scenario.device import Link
from whale_base.arrays import Floats
from whale_base.kernels import kernel

_ROUNDING = 1e-6  # of a packet; keeps a queue of exactly k packets from reading as k + 1


@dataclass(frozen=True)
class LinkReport:
    """Packets since the start, and the queue's depth in packets, the one in service included."""

    packets: int
    forwarded: int
    dropped: int
    queue_depth: int
    queue_peak: int
    queue_mean: float


class OutputLink:
    """Serves the batches of arrival times that are put in `inbox`."""

    def __init__(self, env: Environment, link: Link) -> None:
        self.inbox = Store(env)
        self._env, self._link = env, link
        self._packets = self._dropped = 0
        self._last = 0.0  # the time of the last arrival
        self._backlog = self._peak = 0.0  # work left then, in packets
        self._waited = 0.0  # the sum of every accepted packet's stay, in service times
        env.process(self._serve())

    def report(self) -> LinkReport:
        """The link as it stands."""
        time, rate = now(self._env), self._link.rate
        backlog = max(self._backlog - (time - self._last) * rate, 0.0)
        depth = math.ceil(backlog - _ROUNDING)
        still_to_wait = depth * backlog - depth * (depth - 1) / 2
        return LinkReport(
            packets=self._packets,
            forwarded=self._packets - self._dropped - depth,
            dropped=self._dropped,
            queue_depth=depth,
            queue_peak=math.ceil(self._peak - _ROUNDING),
            queue_mean=(self._waited - still_to_wait) / rate / time if time else 0.0,
        )

    def _serve(self) -> Process:
        link = self._link
        while True:
            times = yield self.inbox.get()
            dropped, self._backlog, self._peak, self._waited = _enqueue(
                times, link.rate, link.buffer, self._last, self._backlog, self._peak, self._waited
            )
            self._last = float(times[-1])
            self._packets += len(times)
            self._dropped += dropped


@kernel
def _enqueue(
    times: Floats, rate: float, buffer: int, last: float, backlog: float, peak: float, waited: float
) -> tuple[int, float, float, float]:
    """Lindley's recursion. Returns the drops, then `backlog`, `peak` and `waited` as updated."""
    dropped = 0
    for time in times:
        backlog = max(backlog - (time - last) * rate, 0.0)
        last = time
        if backlog > buffer - 1 + _ROUNDING:
            dropped += 1
        else:
            backlog += 1
            peak = max(peak, backlog)
            waited += backlog
    return dropped, backlog, peak, waited
