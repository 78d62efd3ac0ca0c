"""The service's memory and answers while routers send the largest replies, or endless ones."""

import json
import tempfile
import time
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path

import numpy as np

from benchmarks.harness import Target
from counter_hw import BankSpec, Device, Wiring, wire
from counter_hw.sampler import MAX_RING
from counter_hw.wiring import MAX_COUNTERS
from tests.estimator_service.rig import Handler, http_server
from tests.system.processes import whalewatch

SECONDS = 12

Respond = Callable[[Handler], None]


def flood(request: Handler) -> None:
    request.reply(Content_Length=None)
    for _ in range(200):
        request.wfile.write(b" " * 2**20)


def full_ring(counters: int) -> Respond:
    """A full ring of distinct keys and two banks, from a new boot each time."""
    keys = np.zeros((MAX_RING, 5), np.uint64)
    keys[:, 1] = np.arange(MAX_RING)
    banks = {name: BankSpec("full", Wiring(counters, 4)) for name in "ab"}
    device = Device("large", banks, key_sampling=1, ring=MAX_RING)
    device.update(keys)
    device.latch(1.0)
    before, after = wire.encode(device.read()).split(json.dumps(device.boot_id).encode())
    boots = count()

    def respond(request: Handler) -> None:
        head = b'%s"%d"' % (before, next(boots))
        request.reply(head, Content_Length=len(head) + len(after))
        request.wfile.write(after)

    return respond


def _under(name: str, respond: Respond, routers: int, expected: set[str]) -> Iterator[Target]:
    with http_server(respond) as server, tempfile.TemporaryDirectory() as folder:
        flags = [f"--router=r{n}={server.url}" for n in range(routers)]
        with whalewatch("serve", *flags, "--db", Path(folder, "history.db")) as service:
            service.warm()
            slowest, end = 0.0, time.monotonic() + SECONDS
            while (began := time.monotonic()) < end:
                service.get("/healthz").raise_for_status()
                slowest = max(slowest, time.monotonic() - began)
                time.sleep(0.02)
            status = Path(f"/proc/{service.process.pid}/status").read_text()
            peak = int(status.partition("VmHWM:")[2].split()[0]) / 1024
            errors = {e for r in service.get("/v1/routers").json()["routers"] for e in r["errors"]}
    assert errors <= expected, errors
    detail = f"{len(server.requests)} polls"
    yield Target(f"{routers} x {name}: peak MiB", peak, at_most=700, detail=detail)
    yield Target(f"{routers} x {name}: slowest /healthz, s", slowest, at_most=1)


def measure() -> Iterator[Target]:
    for routers in (1, 32):
        yield from _under("200 MiB of no stated length", flood, routers, {"oversized"})
    yield from _under("the largest snapshot", full_ring(MAX_COUNTERS), 1, {"reboot"})
    yield from _under("a full ring", full_ring(65_536), 32, {"reboot"})
