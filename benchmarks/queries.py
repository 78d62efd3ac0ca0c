"""Queries on a full bank with 1 key in 32: right in short steps, and quick on a busy link.

The short steps are those of the data-centre trace. The busy link has 500,000 flows with Zipf
rates, and a million packets a second.
"""

import os
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.harness import DATA, Target
from counter_hw import BankSpec, FlowKey, Wiring
from estimator_service.queries.solver import TIME_BUDGET
from estimator_service.queries.warmup import warm_up_all
from flow_data.table import KeyTable
from flow_data.traces import open_trace
from tests.estimator_service.rig import Meter, Rig, by_id, crowd
from tests.system.browser import CHROMIUM, QUIET
from tests.system.processes import eventually, whalewatch

BANKS = {"full": BankSpec("full", Wiring(4096, 4))}
SEEDS = 5
FLOWS, PACKETS, SECONDS = 500_000, 1e6, 150
TAB_SECONDS = 60


@contextmanager
def new_rig(seed: int = 0) -> Iterator[Rig]:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        meter = Meter(BANKS, key_sampling=32, seed=seed)
        yield Rig(stack, Path(folder) / "history.db", {"r": meter})


def short_steps() -> Iterator[Target]:
    table, seconds, rows = KeyTable(), [], []
    for packets in open_trace([DATA / "traces" / "datacentre.pcap.gz"]):
        seconds.append(packets.times.astype(int))
        rows.append(table.rows(packets.keys))
    sent = np.zeros((seconds[-1][-1] + 1, len(table)), np.int64)
    np.add.at(sent, (np.concatenate(seconds), np.concatenate(rows)), 1)

    def top_ten(counts: np.ndarray) -> dict[str, int]:
        return {FlowKey.unpack(table.keys[row]).id: row for row in np.argsort(-counts)[:10]}

    errors, missing, unbounded, tracked = [], 0, 0, []
    for seed in range(SEEDS):
        with new_rig(seed) as rig:
            for counts in sent:
                rig.meter.send(counts, keys=table.keys)
                rig.poll()
                latest = rig.json("/v1/rates", last=1, top=0)
                absent = [row for id, row in top_ten(counts).items() if id not in by_id(latest)]
                missing += len(absent)
                unbounded += int((counts[absent] > latest["unlisted_rate"]).sum())
            for flow, row in top_ten(sent.sum(axis=0)).items():
                points = rig.json(f"/v1/flows/{flow}/series", start=0, step=1)["points"]
                errors.append(abs(sum(p["rate"] for p in points) / sent[:, row].sum() - 1))
            for flow in rig.json("/v1/track", start=0, end=134, top=10)["flows"]:
                [row] = table.find(FlowKey.from_id(flow["id"]).pack()[None])
                tracked.append((flow["rate"], sent[133, row]))
    listed = 10 * len(sent) * SEEDS
    rates, truths = np.array(tracked).T
    yield Target(
        "ten largest flows' one-second series: worst error of a sum",
        max(errors),
        at_most=0.05,
        detail=f"mean {np.mean(errors):.4f}",
    )
    yield Target("a second's ten largest flows missing from its reply", missing / listed)
    yield Target("the same, and over the reply's unlisted_rate", unbounded / listed, at_most=0.025)
    yield Target(
        "tracking 134 s: error of the top ten in the last second",
        np.abs(rates - truths).sum() / truths.sum(),
    )


def busy_link() -> Iterator[Target]:
    random, keys = np.random.default_rng(0), crowd(FLOWS, "192.0.2.1")
    keys[:, 1], keys[:, 3] = random.integers(1 << 32, size=(2, FLOWS)) >> [[0], [16]]
    rates = 1 / np.arange(1, FLOWS + 1)
    rates *= PACKETS / rates.sum()
    with new_rig() as rig:

        def send() -> None:
            rig.meter.send(random.poisson(rates), keys=keys)

        for _ in range(SECONDS):
            send()
            rig.poll()
        for query in ("rates?last=150", "changes?last=60", "track?last=60"):
            began, used = time.perf_counter(), time.process_time()
            reply = rig.json(f"/v1/{query}")
            waited, used = time.perf_counter() - began, time.process_time() - used
            sides = [reply["before"], reply["after"]] if "after" in reply else [reply]
            converged = all(side["converged"] for side in sides)
            yield Target(
                f"{query}, in processor seconds",
                used if converged else np.inf,
                at_most=TIME_BUDGET,
                detail=f"{'converged' if converged else 'not converged'} after {waited:.1f} s",
            )
        yield from one_tab(rig, send)


def one_tab(rig: Rig, send: Callable[[], None]) -> Iterator[Target]:
    """The real page in Chromium, on a service of its own that takes over the rig's history."""
    database = rig.service.settings.db
    rig.restart(db=database.with_name("unused.db"))
    done, statuses = threading.Event(), Counter[int]()

    def keep_sending() -> None:
        while not done.wait(1 - time.monotonic() % 1):
            send()

    def load(seconds: float) -> float:
        """The share of a core that the service uses while so many seconds pass."""
        before = cpu_seconds(service.process.pid)
        page.wait_for_timeout(1000 * seconds)
        return (cpu_seconds(service.process.pid) - before) / seconds

    with (
        whalewatch("serve", "--router", f"r={rig.server.url}", "--db", database) as service,
        sync_playwright() as playwright,
        ExitStack() as stack,
    ):
        eventually(lambda: "Kernels are ready" in service.output)
        stack.callback(done.set)
        threading.Thread(target=keep_sending).start()
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page()
        page.on("response", lambda response: statuses.update([response.status]))
        idle = load(TAB_SECONDS / 6)
        for window in (5, 60):
            page.goto(f"{service.url}/?last={window}")
            yield Target(
                f"cores of the service for a new tab, with a {window} s window",
                load(TAB_SECONDS) - idle,
                at_most=0.3,
                detail=f"beside {idle:.2f} for polling",
            )
    yield Target("requests refused with 429", statuses[429], at_most=0, detail=str(dict(statuses)))


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure() -> Iterator[Target]:
    warm_up_all()
    yield from short_steps()
    yield from busy_link()
