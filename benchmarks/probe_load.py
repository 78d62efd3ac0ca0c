"""`whalewatch probe` as a process: its CPU time against softflowd's, and a flood of flows."""

import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from shutil import which

import numpy as np

from benchmarks.harness import Target
from benchmarks.probe_kernel import TRACE
from counter_hw import Window, wire
from estimator_service import estimate_rates
from tests.link_probe.rig import (
    NEAR,
    WHALES,
    Frames,
    Link,
    flooded_flows,
    flow_keys,
    kernel_bytes,
    obstacle,
    on_cpu,
    resident_bytes,
    top_error,
)
from tests.system.processes import Server, eventually, free_port, whalewatch

_RATE, _BURST, _PASSES = 200_000, 500, 4
_FLOWS, _FLOWS_A_POLL = 10_000_000, 500_000


def measure() -> Iterator[Target]:
    if obstacle():
        print(f"skipped: {obstacle()}")
        return
    if TRACE.exists() and which("softflowd"):
        yield _against_softflowd(Frames.of_capture(TRACE))
    yield from _flood()


class _Poller:
    """Asks a probe for what is new, as the service does."""

    def __init__(self, probe: Server) -> None:
        self._probe = probe
        self._last = wire.decode(probe.get("/v1/snapshot", version=2).content)

    def __call__(self) -> Window:
        last = self._last
        reply = self._probe.get(
            "/v1/snapshot", version=2, boot_id=last.boot_id, since=last.sequence
        )
        self._last = wire.decode(reply.content).following(last)
        return self._last - last


@contextmanager
def _probe() -> Iterator[tuple[int, Callable[[], object]]]:
    with whalewatch("probe", NEAR) as probe:
        yield probe.process.pid, _Poller(probe)


@contextmanager
def _softflowd() -> Iterator[tuple[int, Callable[[], object]]]:
    """It has room for every flow, and the run is too short for it to export many."""
    with ExitStack() as stack:
        control = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "control"
        collector = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        collector.bind(("127.0.0.1", port := free_port()))
        flags = [
            "-d",
            "-i",
            NEAR,
            "-n",
            f"127.0.0.1:{port}",
            "-v",
            "10",
            "-m",
            "65536",
            "-c",
            control,
        ]
        quiet = subprocess.DEVNULL
        meter = stack.enter_context(
            subprocess.Popen(["softflowd", *flags], stdout=quiet, stderr=quiet)
        )
        stack.callback(meter.kill)
        eventually(control.exists)
        yield meter.pid, lambda: None
        said = subprocess.check_output(["softflowctl", "-c", control, "statistics"], text=True)
        print(
            "softflowd:", ", ".join(re.findall(r"Packets (?:processed|dropped by libpcap).*", said))
        )


def _against_softflowd(frames: Frames) -> Target:
    costs = []
    for meter in (_probe, _softflowd):
        with closing(Link()) as link, closing(Link()) as bare, link.near, meter() as (pid, poll):
            costs.append(_cost(frames, link, bare, pid, poll))
    detail = " against ".join(
        f"{path:.0f} ns on the packet's path + {own:.0f} in the process at {rate:,.0f} packets/s"
        for path, own, rate in costs
    )
    ours, theirs = (path + own for path, own, _ in costs)
    return Target("whole CPU time a packet, ours / softflowd's", ours / theirs, None, 1 / 3, detail)


def _cost(
    frames: Frames, link: Link, bare: Link, pid: int, poll: Callable[[], object]
) -> tuple[float, float, float]:
    """Nanoseconds a packet on its path and in the meter's process, and the rate that was reached.

    The kernel does a meter's work in the sender's time. So one burst in four also crosses a `bare`
    link, and the difference is the meter's.
    """
    with link.sender() as watched, bare.sender() as unwatched, on_cpu(0):
        extra, before, began = [], _cpu_time(pid), time.monotonic()
        for burst, start in enumerate([*range(0, len(frames), _BURST)] * _PASSES, 1):
            spent, turns = {}, {0: (watched, unwatched), 4: (unwatched, watched)}
            for sender in turns.get(burst % 8, [watched]):
                clock = time.thread_time_ns()
                frames.send(sender, start, start + _BURST)
                spent[sender] = time.thread_time_ns() - clock
            if unwatched in spent:
                extra.append((spent[watched] - spent[unwatched]) / _BURST)
            if burst * _BURST % _RATE == 0:
                poll()
            time.sleep(max(began + burst * _BURST / _RATE - time.monotonic(), 0))
    packets, seconds = _PASSES * len(frames), time.monotonic() - began
    usual = np.clip(extra, *np.quantile(extra, [0.01, 0.99]))
    return usual.mean(), (_cpu_time(pid) - before) / packets, packets / seconds


def _cpu_time(pid: int) -> int:
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads)


def _flood() -> Iterator[Target]:
    windows, memory, truth = [], [], np.zeros(len(WHALES))
    with closing(Link()) as link, link.near, whalewatch("probe", NEAR) as probe:
        poll = _Poller(probe)
        for first in range(0, _FLOWS, _FLOWS_A_POLL):
            flows = flooded_flows(_FLOWS_A_POLL, first)
            link.send(Frames.of_flows(flows))
            truth += np.bincount(flows[flows >= WHALES[0]] - WHALES[0], minlength=len(WHALES))
            windows.append(poll())
            memory.append([kernel_bytes(probe.process.pid), resident_bytes(probe.process.pid)])
    error = top_error(estimate_rates(Window.join(windows)), flow_keys(WHALES), truth)
    yield Target("error of 20 large flows among ten million", error, at_most=0.02)
    for place, sizes in zip(("kernel", "process"), np.array(memory).T / 2**20, strict=True):
        early, late = np.split(sizes, 2)
        detail = f"{sizes[0]:.1f} MiB at the first poll, and at most {sizes.max():.1f}"
        name = f"{place}'s memory, flood's second half / first"
        yield Target(name, late.max() / early.max(), at_most=1.02, detail=detail)
