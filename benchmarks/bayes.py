"""The bayes estimator: accuracy and coverage on real and synthetic traffic, and its speed."""

import subprocess
from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from benchmarks.harness import DATA, Target, best_seconds
from counter_hw.window import Window
from estimator_service import Rates, estimate_rates
from flow_data.table import KeyTable
from flow_data.units import Unit
from router_sim import BankSettings, KeySettings, Scenario, Zipf, load
from router_sim.scenario.overrides import override
from router_sim.truth import Truth
from whalewatch.evaluation.recording import Recording, decode, record
from whalewatch.evaluation.scoring import TOP, score

ONE_IN = 32
MODES = ("full", "scatter", "sliced")
TRACES = {
    "data centre": DATA / "traces" / "datacentre.pcap.gz",
    "campus": DATA / "traces" / "campus_link.pcap",
    "backbone": DATA / "traces" / "backbone.csv.gz",
}


class Case(NamedTuple):
    """Traffic, a bank, and how many seeds of wiring and sampling are tried."""

    traffic: str
    mode: str
    counters: int
    degree: int = 4
    unit: Unit = "packets"
    seeds: int = 5

    def __str__(self) -> str:
        return f"{self.traffic}, {self.unit}, {self.mode}, {self.counters}"


class Figures(NamedTuple):
    """Means over the seeds. Each pair is the top-100 error and the l1 error."""

    bayes: np.ndarray
    pmle: np.ndarray
    sampling: np.ndarray
    recall: float
    coverage: float
    exact: bool


TOP_ERRORS = {
    Case("data centre", "full", 1024, seeds=20): 0.045,
    Case("data centre", "full", 4096, seeds=20): 0.018,
    Case("data centre", "full", 1024, unit="bytes", seeds=10): 0.05,
    Case("data centre", "full", 4096, unit="bytes", seeds=10): 0.018,
}
CASES = (
    *TOP_ERRORS,
    *(Case("data centre", mode, 1024) for mode in MODES[1:]),
    *(Case("campus", mode, 1024, seeds=10) for mode in MODES),
    Case("campus", "full", 1024, unit="bytes", seeds=10),
    *(Case("Zipf, known keys", mode, 4096, 8) for mode in MODES),
    *(Case(name, mode, 1024) for name in ("Zipf", "flat") for mode in MODES),
    *(Case("paper case", mode, 800, 8) for mode in MODES),
)


def _zipf(flows: int, exponent: float, packets: float, sampled: bool) -> Scenario:
    source = Zipf(flows=flows, exponent=exponent, rate=packets / 10)
    keys = KeySettings(sampling=ONE_IN) if sampled else KeySettings()
    return Scenario(duration=10, sources=(source,), keys=keys)


@cache
def traffic(name: str, unit: Unit = "packets") -> Recording:
    synthetic = {
        "Zipf, known keys": _zipf(20_000, 1.1, 2e6, sampled=False),
        "Zipf": _zipf(20_000, 1.1, 2e6, sampled=True),
        "flat": _zipf(5_000, 0.0, 5e5, sampled=True),
        "paper case": load("paper"),
    }
    return record(override(synthetic.get(name) or load(TRACES[name]), unit=unit))


def by_sampling(window: Window, unit: Unit) -> np.ndarray:
    """What the samples alone say of each sampled flow."""
    samples = window.samples
    return ONE_IN * (samples.counts if unit == "packets" else samples.sums[:, 0]).astype(float)


def covered(rates: Rates, truth: Truth, top: int = TOP) -> float:
    """The share of the `top` largest estimates whose interval holds the truth."""
    largest = rates.largest(top)
    exact = truth.amounts(rates.unit)[KeyTable.of(truth.keys).find(rates.keys[largest])]
    return np.mean((rates.low[largest] - 1e-6 <= exact) & (exact <= rates.high[largest] + 1e-6))


def _window(recording: Recording, bank: BankSettings, seed: int) -> Window:
    return recording.window(bank, recording.scenario.key_sampling, seed)


@cache
def _figures(case: Case) -> Figures:
    recording, rows = traffic(case.traffic, case.unit), []
    bank = BankSettings(mode=case.mode, counters=case.counters, degree=case.degree)
    for seed in range(case.seeds):
        window = _window(recording, bank, seed)
        ours, pmle = (decode(window, method) for method in ("bayes", "pmle"))
        alone = by_sampling(window, case.unit) if window.samples else np.nan * ours.amounts
        scores = [
            score(ours.keys, amounts, recording.truth, unit=case.unit)
            for amounts in (ours.amounts, pmle.amounts, alone)
        ]
        exact = np.mean((ours.low == ours.high)[ours.largest(TOP)]) > 0.1
        errors = [(own.top_error, own.l1_error) for own in scores]
        rows.append((*errors, scores[0].recall, covered(ours, recording.truth), exact))
    return Figures(*(np.mean(column, axis=0) for column in zip(*rows, strict=True)))


def _is_shown(case: Case) -> bool:
    """Every mode of one trace, full banks of the rest, and the sliced banks where bayes is weak."""
    weak = case.mode == "sliced" and case.traffic in ("Zipf, known keys", "flat")
    usual = case.mode == "full" and case.traffic != "paper case"
    return case.traffic == "data centre" or usual or weak


def table() -> Iterator[Sequence[str]]:
    """Each case's top-100 and l1 errors by bayes, by pMLE and by sampling, and bayes's coverage."""
    peers = "pMLE", "sampling"
    yield "Traffic", "Bank", "Top 100: `bayes`", *peers, "ℓ1: `bayes`", *peers, "Coverage"
    for case in filter(_is_shown, CASES):
        found = _figures(case._replace(seeds=5))
        bank = f"{case.mode}, {case.counters:,}" + f", d = {case.degree}" * (case.degree != 4)
        cells = ("–" if np.isnan(e) else f"{e:.3f}" for e in np.transpose(found[:3]).ravel())
        name = case.traffic + ", by bytes" * (case.unit == "bytes")
        yield name, bank, *cells, f"{found.coverage:.3f}"


def _judge(case: Case) -> Iterator[Target]:
    """The bounds that hold for any traffic. Each ratio is the worse of the two errors'."""
    found = _figures(case)
    yield Target(f"{case}: coverage", found.coverage, 0.9, None if found.exact else 0.99)
    for peer, errors, bound in (("pmle", found.pmle, 1.1), ("sampling", found.sampling, 1.0)):
        if not np.isnan(errors).any():
            ratio = np.max(found.bayes / np.maximum(errors, 1e-12))
            detail = "top 100 {:.4f} against {:.4f}, l1 {:.4f} against {:.4f}".format(
                *np.transpose([found.bayes, errors]).ravel()
            )
            yield Target(f"{case}: error over {peer}'s", ratio, at_most=bound, detail=detail)


def _speed() -> Target:
    unzip = partial(
        subprocess.run, ["gzip", "-dc", TRACES["data centre"]], stdout=subprocess.DEVNULL
    )
    window = _window(traffic("data centre"), BankSettings(), 0)
    ours, peer = best_seconds(partial(estimate_rates, window), unzip)
    detail = f"{ours:.3f} s against {peer:.3f} s"
    return Target("data centre: time to decode over gzip -dc's", ours / peer, None, 1, detail)


def _growth() -> Target:
    jobs = []
    for flows in (10_000, 100_000):
        recording = record(_zipf(flows, 1.1, 100 * flows, sampled=False))
        jobs.append(
            partial(estimate_rates, _window(recording, BankSettings(counters=flows // 5), 0))
        )
    small, large = best_seconds(*jobs, repeats=2)
    detail = f"{large:.2f} s for 100,000 keys, {small:.2f} s for 10,000"
    return Target("time for ten times the keys and counters", large / small, None, 15, detail)


def measure() -> Iterator[Target]:
    for case, goal in TOP_ERRORS.items():
        yield Target(f"{case}: top-100 error", _figures(case).bayes[0], at_most=goal)
    usual, known = CASES[1], Case("Zipf, known keys", "full", 4096, 8)
    yield Target(f"{usual}: top-100 recall", _figures(usual).recall, at_least=0.97)
    yield Target(f"{known}: l1 error", _figures(known).bayes[1], at_most=0.22)
    for case in CASES:
        yield from _judge(case)
    yield _speed()
    yield _growth()
