"""The bayes estimator: accuracy and coverage on real and synthetic traffic, and its speed."""

import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from benchmarks.harness import DATA, Target, best_seconds
from counter_hw.window import Window
from estimator_service.decoding import estimate_rates
from estimator_service.decoding.rates import Rates
from router_sim import Bank, Keys, Scenario, Zipf, load
from router_sim.truth import Truth
from whalewatch.evaluation.recording import Recording, record
from whalewatch.evaluation.scoring import TOP, aligned, score

SEEDS = range(10)
ONE_IN = 32
MODES = ("full", "scatter", "sliced")
DATACENTRE = DATA / "traces" / "datacentre.pcap.gz"
CAMPUS = DATA / "traces" / "campus_link.pcap"


@dataclass(frozen=True)
class Figures:
    """Means over the seeds. Each pair is the top-100 error and the l1 error."""

    bayes: np.ndarray
    pmle: np.ndarray
    sampling: np.ndarray
    recall: float
    coverage: float
    exact: bool


def _zipf(flows: int, exponent: float, packets: float, sampled: bool) -> Recording:
    source = Zipf(flows=flows, exponent=exponent, rate=packets / 10)
    keys = Keys(sampling=ONE_IN) if sampled else Keys()
    return record(Scenario(duration=10, sources=(source,), keys=keys))


def _errors(keys: np.ndarray, packets: np.ndarray, truth: Truth) -> tuple[float, float]:
    found = score(keys, packets, truth)
    return found.top_error, found.l1_error


def _coverage(rates: Rates, truth: Truth) -> float:
    largest = rates.largest(TOP)
    estimates = Truth(truth.seconds, rates.keys[largest], rates.packets[largest])
    exact = aligned(truth.keys, truth.packets, estimates)
    return np.mean((rates.low[largest] - 1e-6 <= exact) & (exact <= rates.high[largest] + 1e-6))


def _window(traffic: Recording, bank: Bank, seed: int) -> Window:
    return traffic.window(bank, traffic.scenario.key_sampling, seed)


def _figures(traffic: Recording, bank: Bank, seeds: range = SEEDS) -> Figures:
    rows, truth = [], traffic.truth
    for seed in seeds:
        window = _window(traffic, bank, seed)
        ours, pmle = (estimate_rates(window, method) for method in ("bayes", "pmle"))
        keys, sampled = window.candidates()
        rows.append(
            (
                _errors(keys, ours.packets, truth),
                _errors(keys, pmle.packets, truth),
                _errors(keys, ONE_IN * sampled, truth),
                score(keys, ours.packets, truth).recall,
                _coverage(ours, truth),
                np.mean((ours.low == ours.high)[ours.largest(TOP)]) > 0.1,
            )
        )
    return Figures(*(np.mean(column, axis=0) for column in zip(*rows, strict=True)))


def _judge(name: str, found: Figures, sampled: bool) -> Iterator[Target]:
    """The bounds that hold for any traffic. Each ratio is the worse of the two errors'."""
    yield Target(f"{name}: coverage", found.coverage, 0.9, None if found.exact else 0.99)
    peers = {"pmle": (found.pmle, 1.1)} | ({"sampling": (found.sampling, 1.0)} if sampled else {})
    for peer, (errors, bound) in peers.items():
        ratio = np.max(found.bayes / np.maximum(errors, 1e-12))
        detail = "top 100 {:.4f} against {:.4f}, l1 {:.4f} against {:.4f}".format(
            *np.transpose([found.bayes, errors]).ravel()
        )
        yield Target(f"{name}: error over {peer}'s", ratio, at_most=bound, detail=detail)


def _traces() -> Iterator[Target]:
    datacentre = record(load(DATACENTRE))
    for counters, goal, recall in ((1024, 0.045, None), (4096, 0.018, 0.97)):
        found = _figures(datacentre, Bank(counters=counters), range(20))
        name = f"datacentre, full, {counters}"
        yield Target(f"{name}: top-100 error", found.bayes[0], at_most=goal)
        yield Target(f"{name}: top-100 recall", found.recall, at_least=recall)
        yield from _judge(name, found, sampled=True)
    campus = record(load(CAMPUS))
    cases = [("datacentre", datacentre, mode, 1024) for mode in MODES[1:]]
    cases += [("campus", campus, mode, 1024) for mode in MODES] + [("campus", campus, "full", 4096)]
    for name, traffic, mode, counters in cases:
        found = _figures(traffic, Bank(mode=mode, counters=counters))
        yield from _judge(f"{name}, {mode}, {counters}", found, sampled=True)
    unzip = partial(subprocess.run, ["gzip", "-dc", DATACENTRE], stdout=subprocess.DEVNULL)
    ours, peer = best_seconds(partial(estimate_rates, _window(datacentre, Bank(), 0)), unzip)
    detail = f"{ours:.3f} s against {peer:.3f} s"
    yield Target("datacentre: time to decode over gzip -dc's", ours / peer, None, 1, detail)


def _synthetic() -> Iterator[Target]:
    cases = {
        "Zipf 1.1, known": (_zipf(20_000, 1.1, 2e6, sampled=False), 4096, 8),
        "Zipf 1.1, sampled": (_zipf(20_000, 1.1, 2e6, sampled=True), 1024, 4),
        "flat, sampled": (_zipf(5_000, 0.0, 5e5, sampled=True), 1024, 4),
        "paper": (record(load("paper")), 800, 8),
    }
    for name, (traffic, counters, degree) in cases.items():
        for mode in MODES:
            found = _figures(traffic, Bank(mode=mode, counters=counters, degree=degree), range(5))
            if (name, mode) == ("Zipf 1.1, known", "full"):
                yield Target(f"{name}, {mode}: l1 error", found.bayes[1], at_most=0.22)
            yield from _judge(f"{name}, {mode}", found, sampled="sampled" in name)


def _growth() -> Target:
    jobs = []
    for flows in (10_000, 100_000):
        traffic = _zipf(flows, 1.1, 100 * flows, sampled=False)
        jobs.append(partial(estimate_rates, _window(traffic, Bank(counters=flows // 5), 0)))
    small, large = best_seconds(*jobs, repeats=2)
    detail = f"{large:.2f} s for 100,000 keys, {small:.2f} s for 10,000"
    return Target("time for ten times the keys and counters", large / small, None, 15, detail)


def measure() -> Iterator[Target]:
    yield from _traces()
    yield from _synthetic()
    yield _growth()
