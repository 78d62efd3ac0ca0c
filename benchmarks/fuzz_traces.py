"""Fuzz the trace readers, with bounds checked: `python -m benchmarks.fuzz_traces --cases 100000`.

A damaged file may be refused with InputError, and nothing else. If it is read, its keys must be
well formed, its times steady, and its counts the same whether counted or replayed.
"""

import argparse
import bz2
import faulthandler
import gzip
import lzma
import os
import random
import re
import tempfile
from collections import Counter
from pathlib import Path

_HANG_SECONDS = 180  # leaves room for compiling
_FRAMES_A_CASE = 20
_MOST_REPLAYED = 100_000
_WORDS = [bytes([byte]) * size for byte in (0, 0x7F, 0x80, 0xFF) for size in (1, 2, 4, 8)]
_WORDS += map(bytes.fromhex, ["0800", "86dd", "8100", "8847", "8864", "88e5", "aaaa03", "2c", "33"])
_CELLS = b'" , ; \t \n \r # { } [ ] : - . / + \\ 0x -1 1e99 1e-99 nan 99:99 1.000 ::'.split(b" ")
_CELLS += map(str.encode, ["", " ", "²", "٣", "\0", "9" * 30, "9" * 5000, "src", "31/12/69"])


def mutate(data: bytes, rng: random.Random, text: bool = False) -> bytes:
    for _ in range(rng.choice((1, 1, 2, 3, 8))):
        at, size, how = rng.randint(0, len(data)), rng.randint(1, 24), rng.randrange(8)
        word = rng.choice(_CELLS if text else _WORDS)
        if how == 0:
            data = data[:at] if rng.random() < 0.5 else data[:at] + data[at + size :]
        elif how == 1:
            source = rng.randint(0, len(data))
            data = data[:at] + data[source : source + size] + data[at:]
        elif how < 4:
            data = data[:at] + rng.randbytes(1) + data[at + 1 :]
        elif text and how < 7:
            cell = re.compile(rb'[^,\t\n" ]+').search(data, at)
            data = data[: cell.start()] + word + data[cell.end() :] if cell else data
        else:
            data = data[:at] + word + data[at + len(word) :]
    return data


def dissect_alone(frame: bytes, link: int, end: int) -> None:
    """In a file, a read past a frame would land in the next one and go unseen."""
    import numpy as np

    from flow_data.traces import TraceOptions
    from flow_data.traces.captures.capture import Capture
    from flow_data.traces.captures.frames import Frames
    from flow_data.traces.tally import Notes, Tally

    tally = Tally()
    frames = Frames(np.frombuffer(bytearray(frame), np.uint8), np.array([[0, end, end, link, 0]]))
    capture = Capture(iter([frames]), TraceOptions(inner=end % 2 == 0), Notes("frame", tally))
    assert len(next(capture.batches(None))) + tally.frames == 1


def read_file(path: Path) -> str:
    import numpy as np

    from flow_data.keys import well_formed
    from flow_data.traces import looks_like_trace, open_trace
    from whale_base.errors import InputError

    looks_like_trace(path)
    try:
        trace = open_trace([path])
        table, counted, now = trace.count(), trace.tally, 0.0
        assert well_formed(table.keys) and table.counts.sum() == counted.packets
        for batch in trace:
            steps = np.diff(batch.times, prepend=now)
            assert ((steps >= 0) & (steps <= 600.001)).all()
            now = batch.times[-1]
            if trace.tally.packets > _MOST_REPLAYED:
                return "read"
        assert (trace.tally.packets, trace.tally.skipped) == (counted.packets, counted.skipped)
    except InputError:
        return "refused"
    return "read"


def fuzz(cases: int, rng: random.Random, path: Path) -> Counter:
    import zstandard

    from tests.flow_data.traces.captures import CASES, TUNNELLED, Blocks, pcap
    from tests.flow_data.traces.dialects import DIALECTS
    from tests.flow_data.traces.exports import EXPORTS

    frames = [*CASES.values(), *((1, frame, None) for frame in TUNNELLED.values())]
    texts = [text for text, *_ in (*EXPORTS.values(), *DIALECTS.values())]
    try:
        dissect_alone(b"", link=1, end=60)
        raise SystemExit("bounds are not being checked")
    except IndexError:
        pass

    def capture() -> bytes:
        order, chosen = rng.choice("<>"), rng.sample(frames, 3)
        if rng.random() < 0.4:
            return pcap([frame for _, frame, _ in chosen], link=chosen[0][0], order=order)
        ng = Blocks(order)
        kinds = ng.packet, ng.old_packet, ng.simple_packet
        return b"".join(
            ng.section() + ng.interface(link, rng.randrange(256), 1) + rng.choice(kinds)(frame)
            for link, frame, _ in chosen
        )

    outcomes, stored = Counter(), _parquet()
    for _ in range(cases):
        faulthandler.dump_traceback_later(_HANG_SECONDS, exit=True)
        for link, frame, _ in rng.sample(frames, _FRAMES_A_CASE):
            frame = mutate(frame, rng)[: rng.randint(0, 2 * len(frame))]
            dissect_alone(frame, link if rng.random() < 0.8 else rng.choice(frames)[0], len(frame))
        text = rng.random() < 0.5
        data = rng.choice(texts).encode() if text else capture()
        if rng.random() < 0.05:
            data, text = stored, False
        if rng.random() < 0.1:
            pack = rng.choice([gzip.compress, bz2.compress, zstandard.compress, _quick_xz])
            data, text = pack(data), False
        path.write_bytes(mutate(data, rng, text))
        outcomes[read_file(path)] += 1
    faulthandler.cancel_dump_traceback_later()
    return outcomes


def _parquet() -> bytes:
    import pyarrow as pa
    from pyarrow import parquet

    table = {"src": ["10.0.0.1", "::1"], "dst": ["10.0.0.2", "::2"], "packets": [3, None]}
    times = {"start": pa.array([0, 10**9], pa.timestamp("ms")), "duration": [1.5, 2.0]}
    parquet.write_table(pa.table(table | times), file := pa.BufferOutputStream())
    return file.getvalue().to_pybytes()


def _quick_xz(data: bytes) -> bytes:
    return lzma.compress(data, preset=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, default=Path(), help="the folder for a failing file")
    arguments = parser.parse_args()
    path = arguments.keep / "fuzz-case"
    with tempfile.TemporaryDirectory() as cache:
        # Numba reads these when it is imported, and its cache does not record the first.
        os.environ.update(NUMBA_BOUNDSCHECK="1", NUMBA_CACHE_DIR=cache)
        outcomes = fuzz(arguments.cases, random.Random(arguments.seed), path)
    path.unlink(missing_ok=True)
    print(
        f"{arguments.cases:,} files ({outcomes['read']:,} read, {outcomes['refused']:,} refused) "
        f"and {arguments.cases * _FRAMES_A_CASE:,} frames: no crash, hang or read out of bounds"
    )


if __name__ == "__main__":
    main()
