"""The device behind a pipe: it counts packets or flow records as they arrive."""

import threading
import time
import uuid
from dataclasses import replace

import numpy as np

from counter_hw.cache.bank import CacheBank
from counter_hw.cache.spec import CacheSpec
from counter_hw.latches import Latches
from counter_hw.snapshot import Snapshot
from flow_data.keys import FlowKey, Keys, pack_keys
from flow_data.traces import Tally, TraceOptions, open_trace
from flow_data.units import Unit
from link_probe.design import ProbeDesign
from whale_base.arrays import Ints

_RING = 1 << 17  # reports; a record makes at most two
_STEP = _RING // 16  # records


class PipeProbe:
    """Reads standard input into a cache. Time is this machine's, whatever the input says.

    A collector prints in bursts. Rather than lose reports, the reading then waits for a poll.
    """

    name = "stdin"

    def __init__(self, design: ProbeDesign, options: TraceOptions) -> None:
        self._design, self._options, self._turn = design, options, threading.Condition()
        self._boot("bytes")
        self.has_begun = threading.Event()
        """Set once the first header or record has come, or the reason why none will."""
        self.warnings: list[str] = []
        self.failure: Exception | None = None
        self._tally = Tally()

    def start(self) -> None:
        """Read to the end of the input, on a thread."""
        threading.Thread(target=self._read, daemon=True).start()

    def snapshot(self, cursor: int = 0, since: int | None = None) -> Snapshot:
        """Latch, unless the input has ended, and give what the reader lacks."""
        with self._turn:
            if not self._latches.last.final:
                self._latch()
            return self._latches.read(since=since)

    def _boot(self, unit: Unit) -> None:
        with self._turn:
            self._bank = CacheBank(CacheSpec(self._design.sram, unit), self._design.seed, _RING)
            self.boot_id, self._booted, self._latched_reports = (
                uuid.uuid4().hex,
                time.monotonic(),
                0,
            )
            banks = {"cache": self._bank.read()}
            booted = Snapshot(self.name, self.boot_id, 0, 0.0, banks, key=self._design.key)
            self._latches = Latches(booted)

    def _latch(self, final: bool = False) -> None:
        last = self._latches.last
        now = max(time.monotonic() - self._booted, last.time + 1e-6)  # some clocks are coarse
        self._bank.latch(now - last.time)
        banks = {"cache": (state := self._bank.read())}
        latch = replace(last, sequence=last.sequence + 1, time=now, banks=banks, final=final)
        self._latches.add(replace(latch, scaled=self._tally.sampled))
        self._latched_reports = state.cursor
        self._turn.notify()

    def _read(self) -> None:
        try:
            trace = open_trace(["-"], self._options)
            self._tally, self.warnings = trace.tally, trace.tally.warnings
            if not trace.has_bytes:
                self._boot("packets")
            self.has_begun.set()
            one = np.ones(1, np.int64)  # any compiling is done here, while no poll waits for it
            CacheBank(self._bank.spec, 0, 2).update(pack_keys([FlowKey()]), None, None, one, one)
            for keys, packets, lengths in trace.records():
                self._count(keys, packets, lengths)
        except Exception as error:
            self.failure = error
        with self._turn:
            self._latch(final=True)
        self.has_begun.set()

    def _count(self, keys: Keys, packets: Ints, lengths: Ints | None) -> None:
        for start in range(0, len(keys), _STEP):
            part = slice(start, start + _STEP)
            sizes = None if lengths is None else lengths[part]
            with self._turn:
                while self._bank.reports_made - self._latched_reports > _RING - 2 * _STEP:
                    self._turn.wait()
                self._bank.update(keys[part], lengths=sizes, segments=packets[part])
