"""The device behind a pipe: it counts packets or flow records as they arrive."""

import threading
import time

import numpy as np

from counter_hw.cache.cache import CacheMemory
from counter_hw.cache.spec import CacheSpec
from counter_hw.device import Device
from counter_hw.snapshot import Snapshot
from flow_data.keys import FlowKey, pack_keys
from flow_data.traces import TraceOptions, open_trace
from flow_data.units import Unit
from link_probe.design import ProbeDesign


class PipeProbe:
    """Reads standard input into a cache. Time is this machine's, whatever the input says."""

    name = "stdin"

    def __init__(self, design: ProbeDesign, options: TraceOptions) -> None:
        self._design, self._options, self._lock = design, options, threading.Lock()
        self._boot("bytes")
        self._has_ended = False
        self.has_begun = threading.Event()
        """Set once the first header or record has come, or the reason why none will."""
        self.warnings: list[str] = []
        self.failure: Exception | None = None

    def start(self) -> None:
        """Read to the end of the input, on a thread."""
        threading.Thread(target=self._read, daemon=True).start()

    def snapshot(self, cursor: int = 0, since: int | None = None) -> Snapshot:
        """Latch, unless the last latch has been made, and give what the reader lacks."""
        with self._lock:
            if not self._has_ended:
                self._device.latch(time.monotonic() - self._booted)
            return self._device.read(since=since)

    def _boot(self, unit: Unit) -> None:
        design = self._design
        banks = {"cache": CacheSpec(design.sram, unit)}
        with self._lock:
            self._device = Device(self.name, banks, seed=design.seed, key=design.key)
            self.boot_id, self._booted = self._device.boot_id, time.monotonic()

    def _read(self) -> None:
        try:
            trace = open_trace(["-"], self._options)
            self.warnings = trace.tally.warnings
            unit: Unit = "bytes" if trace.has_bytes else "packets"
            if unit != "bytes":
                self._boot(unit)
            self.has_begun.set()
            one = np.ones(1, np.int64)  # any compiling is done here, while no poll waits for it
            CacheMemory(CacheSpec(unit=unit)).update(pack_keys([FlowKey()]), None, one, one)
            for keys, packets, lengths in trace.records():
                with self._lock:
                    self._device.update(keys, lengths=lengths, segments=packets)
        except Exception as error:
            self.failure = error
        with self._lock:
            self._device.latch(time.monotonic() - self._booted, final=True)
            self._has_ended = True
        self.has_begun.set()
