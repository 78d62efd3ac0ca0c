"""Shortening a first run: a second process compiles the decoder while the first reads."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from counter_hw import Device, FlowKey, pack_keys
from counter_hw.kind import Spec
from estimator_service.decoding import estimate_rates
from flow_data.units import Unit
from whale_base.compiling import before_compiling
from whale_base.kernel_cache import can_keep


class Rehearsal:
    """A few made-up packets, counted in a bank and decoded, for the kernels that this compiles."""

    def __init__(self, spec: Spec, key_sampling: int | None, method: str, unit: Unit) -> None:
        self._spec, self._key_sampling, self._method, self._unit = spec, key_sampling, method, unit

    @contextmanager
    def if_compiling(self) -> Iterator[None]:
        """Start it if the block has to compile anything, and end the block only once it is over."""
        with ExitStack() as stack, before_compiling(lambda: stack.enter_context(self._beside())):
            yield

    @contextmanager
    def _beside(self) -> Iterator[None]:
        from whalewatch.processes.parallel import on_spare_core

        with on_spare_core(self._perform) if can_keep() else ExitStack():
            yield

    def _perform(self) -> None:
        gc.disable()  # the process is short, and compiling makes many objects
        keys = pack_keys(FlowKey("10.0.0.1", "10.0.0.2", 6, port, 80) for port in range(48))
        rows = np.arange(len(keys)).repeat(200 // np.arange(1, len(keys) + 1))
        with suppress(Exception):  # the run itself will meet whatever went wrong, and say so
            sampling, declared = (8, None) if self._key_sampling else (None, keys)
            device = Device("", {"bank": self._spec}, key_sampling=sampling, declared=declared)
            start = device.read()
            device.update(keys, np.linspace(0, 0.99, len(rows)), rows, np.full(len(rows), 100))
            device.latch(1.0)
            estimate_rates(device.read() - start, self._method, unit=self._unit)
