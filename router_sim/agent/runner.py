"""Running a router against the wall clock."""

import math
import threading
from collections.abc import Callable
from dataclasses import asdict
from time import monotonic

from pydantic import BaseModel

from counter_hw.snapshot import Snapshot
from flow_data.keys import FlowKey
from flow_data.selection import EVERYTHING, Selection
from flow_data.units import Unit
from router_sim.router import Router
from router_sim.traffic.synthetic import Whale
from router_sim.truth import TruthLog
from whale_base.errors import InputError

_WHALE_SECONDS = 30.0
_WHALE_SHARE = 0.4  # of the traffic in the last interval
_MAX_LAG = 0.25  # seconds of the wall clock that are made up for after a slow step
_ALL_TAKEN = 2**63  # a cursor past every sample


class Status(BaseModel):
    """The simulation as of its last latch."""

    router: str
    time: float
    packets: int
    forwarded: int
    dropped: int
    queue_depth: int
    queue_peak: int
    queue_mean: float
    finished: bool
    can_start_whale: bool


class ExactFlow(BaseModel):
    """One flow's exact count."""

    id: str
    packets: int
    bytes: int | None
    rate: float


class ExactCounts(BaseModel):
    """The largest flows between two latches."""

    start: float
    end: float
    unit: Unit
    total_rate: float
    flows: list[ExactFlow]


class Runner:
    """Advances a router at `speed` simulated seconds a second; 0 means flat out."""

    def __init__(self, router: Router, speed: float) -> None:
        if not (speed == 0 or speed >= 1e-3):
            raise InputError(f"speed must be 0 (flat out) or at least 0.001, not {speed}")
        self.router = router
        self.failure: Exception | None = None
        self.status = self._status()
        self.previous: Snapshot = router.read()
        """The latch before the last one."""
        self._latest = self.previous
        self._speed = speed
        self._rate = 0.0
        self._stopping = threading.Event()
        self._log_lock = threading.Lock()
        self._log = TruthLog(self.router.counts())

    def start(self, on_finish: Callable[[], None] = lambda: None) -> None:
        """Run in the background. A thread that is waiting for a pipe does not delay an exit."""
        threading.Thread(target=self._run, args=(on_finish,), name="router", daemon=True).start()

    def stop(self) -> None:
        """Stop at the next latch."""
        self._stopping.set()

    def step(self) -> None:
        """Advance to the next latch and publish it."""
        before = self.status
        self.router.advance()
        latest = self.router.read(self._latest.boot_id, _ALL_TAKEN)
        with self._log_lock:
            self._log.record(latest.boot_id, latest.time, self.router.counts())
        self.previous, self._latest, self.status = self._latest, latest, self._status()
        self._rate = (self.status.packets - before.packets) / (self.status.time - before.time)

    def start_whale(self) -> Whale | None:
        """Start a whale that stands out from the present traffic, if a spare one is idle."""
        rate = float(f"{max(_WHALE_SHARE * self._rate, 100):.2g}")
        return self.router.start_whale(rate, _WHALE_SECONDS)

    def exact(
        self,
        boot_id: str | None,
        start: float,
        end: float,
        top: int,
        unit: Unit = "packets",
        selection: Selection = EVERYTHING,
    ) -> ExactCounts | None:
        """The `top` largest flows (0 means all) between two latches that are still remembered."""
        with self._log_lock:
            truth = self._log.between(boot_id or self._latest.boot_id, start, end)
        if truth is None:
            return None
        truth = truth.select(selection)
        rates = truth.amounts(unit) / truth.seconds
        flows = [
            ExactFlow(
                id=FlowKey.unpack(truth.keys[row]).id,
                packets=int(truth.packets[row]),
                bytes=None if truth.bytes is None else int(truth.bytes[row]),
                rate=float(rates[row]),
            )
            for row in truth.largest(top, unit)
        ]
        total_rate = int(truth.amounts(unit).sum()) / truth.seconds
        return ExactCounts(start=start, end=end, unit=unit, total_rate=total_rate, flows=flows)

    def _run(self, on_finish: Callable[[], None]) -> None:
        """Racing after a long delay, as while kernels compile, would skip latches and faults that
        no poller then sees. Only a pipe must be caught up with, since its writer does not wait.
        """
        trace = self.router.trace
        max_lag = math.inf if trace is not None and trace.piped else _MAX_LAG
        began = monotonic()
        try:
            while not self.router.finished:
                due = self.router.time + self.router.scenario.latch
                delay = began + due / self._speed - monotonic() if self._speed else 0
                began += max(-delay - max_lag, 0)
                if self._stopping.wait(max(delay, 0)):
                    return
                self.step()
            on_finish()
        except Exception as error:  # raised again by whoever started the thread
            self.failure = error

    def _status(self) -> Status:
        router = self.router
        return Status(
            router=router.scenario.name,
            time=router.time,
            finished=router.finished,
            can_start_whale=router.scenario.spare_whales > 0 and not router.finished,
            **asdict(router.link()),
        )
