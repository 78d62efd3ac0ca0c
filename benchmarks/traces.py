"""Reading captures: against dpkt, against nfpcapd as whole processes, and peak memory."""

import gzip
import json
import os
import shutil
import struct
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, Target, best_seconds
from flow_data.traces import open_trace

_TRACE = DATA / "traces" / "datacentre.pcap.gz"
WHALEWATCH = (sys.executable, "-m", "whalewatch")
_PERIOD = 135  # seconds; just over the trace's length
# A child's peak memory starts from its parent's, so a small parent has to start it.
_PEAK = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def write_repeated(path: Path, times: int) -> Path:
    """The data-centre trace, uncompressed, `times` over with its clock running on."""
    data = np.frombuffer(gzip.decompress(_TRACE.read_bytes()), np.uint8).copy()
    starts, at = [], 24
    while at < len(data):
        starts.append(at)
        at += 16 + struct.unpack_from("<I", data, at + 8)[0]
    seconds = np.add.outer(starts, np.arange(4))
    with path.open("wb") as file:
        file.write(data[:24])
        for _ in range(times):
            file.write(data[24:])
            data[seconds] = (data[seconds].view("<u4") + np.uint32(_PERIOD)).view(np.uint8)
    return path


def count_with_dpkt(path: Path) -> Counter:
    import dpkt

    flows = Counter()
    with path.open("rb") as file:
        for _, frame in dpkt.pcap.Reader(file):
            ip = dpkt.ethernet.Ethernet(frame).data
            if isinstance(ip, dpkt.ip.IP | dpkt.ip6.IP6):
                ports = getattr(ip.data, "sport", 0), getattr(ip.data, "dport", 0)
                flows[ip.src, ip.dst, ip.p, *ports] += 1
    return flows


def _against_dpkt(capture: Path) -> Target:
    counted = {}
    packets = int(open_trace([capture]).count().counts.sum())
    (ours,) = best_seconds(lambda: open_trace([capture]).count())
    (peer,) = best_seconds(lambda: counted.update(count_with_dpkt(capture)), repeats=2)
    assert sum(counted.values()) == packets, "dpkt counts other packets"
    return Target(
        "pcap counting, times dpkt", peer / ours, 50, detail=f"{ours:.4f} s against {peer:.2f} s"
    )


def output(*command: object) -> bytes:
    # An installed package has its bytecode, so a checkout may write it too.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, env=env).stdout


def nfpcapd(capture: Path) -> None:
    with tempfile.TemporaryDirectory() as flows:
        output("nfpcapd", "-r", capture, "-w", flows)


def _against_nfpcapd(capture: Path) -> Iterator[Target]:
    count = (*WHALEWATCH, "count", capture)
    frames = json.loads(output(*count, "--json"))["frames"]
    peer, ours = best_seconds(lambda: nfpcapd(capture), lambda: output(*count), repeats=9)
    detail = f"{ours:.2f} s against {peer:.2f} s, {frames:,} frames"
    yield Target("count, whole process, times nfpcapd", peer / ours, 2, detail=detail)


def peak_mebibytes(*arguments: object) -> float:
    return int(output(sys.executable, "-c", _PEAK, *WHALEWATCH, *arguments)) / 1024


def _peak_memory(short: Path, long: Path) -> Iterator[Target]:
    """Both traces have the same keys, but 1-in-32 sampling finds more of them in the longer.

    `bayes` holds tables for each key found, so only with every key known is size all that differs.
    """
    for flags in ("pmle", "bayes", "bayes --key-sampling 1"):
        run = ("run", "--method", *flags.split())
        peak_mebibytes(*run, short)  # compiling takes memory of its own
        once, tenfold = (peak_mebibytes(*run, capture) for capture in (short, long))
        detail = f"{tenfold:.0f} MiB against {once:.0f} MiB"
        name = f"peak memory, tenfold trace, {flags}"
        yield Target(name, tenfold / once, at_most=1.25, detail=detail)


def measure() -> Iterator[Target]:
    with tempfile.TemporaryDirectory() as folder:
        short = write_repeated(Path(folder, "once.pcap"), 1)
        long = write_repeated(Path(folder, "tenfold.pcap"), 10)
        yield _against_dpkt(short)
        if shutil.which("nfpcapd"):
            yield from _against_nfpcapd(long)
        else:
            print("nfpcapd is absent (apt-get install nfdump), so it is not compared")
        yield from _peak_memory(short, long)
