"""Windows of known flows, drawn from each mode's law."""

from dataclasses import dataclass

import numpy as np

from counter_hw import BankSpec, Window, Wiring
from counter_hw.samples import SampleCounts
from counter_hw.shared.state import BankCounts
from estimator_service import estimate_rates
from router_sim.truth import Truth
from whalewatch.evaluation.scoring import aligned, score


def numbered_keys(flows):
    """Distinct keys, no two of which are related."""
    keys = np.zeros((flows, 5), np.uint64)
    keys[:, 1] = 1 + np.arange(flows)
    keys[:, 3] = (1 << 24) + np.arange(flows)
    return keys


def zipf(rng, flows, exponent, packets):
    shares = np.arange(1, flows + 1) ** -float(exponent)
    return rng.poisson(packets * shares / shares.sum())


def observe(rng, keys, packets, spec, one_in=None, start=0.0, seconds=1.0):
    """The window of a device that samples 1 key in `one_in`, or else declares them all."""
    degree, per_count = spec.wiring.degree, spec.packets_per_count
    if spec.mode == "full":
        hits = np.repeat(packets[:, None], degree, axis=1)
    else:
        chances = [1 / per_count] * degree + [max(1 - degree / per_count, 0)]
        hits = rng.multinomial(packets, chances)[:, :degree]
    counts = np.zeros(spec.wiring.counters, np.uint64)
    np.add.at(counts, spec.wiring.columns(keys), hits.astype(np.uint64))
    banks = {"bank": BankCounts(spec, counts, int(counts.sum()))}
    if one_in is None:
        return Window(start, start + seconds, seconds, banks, declared=keys)
    sampled = rng.binomial(packets, 1 / one_in)
    samples = SampleCounts(one_in, keys[sampled > 0], sampled[sampled > 0])
    return Window(start, start + seconds, seconds, banks, samples)


@dataclass
class Trial:
    """One window, with its truth and the bayes estimate."""

    window: Window
    truth: Truth

    def __post_init__(self):
        self.rates = estimate_rates(self.window)

    def score(self, rates=None):
        rates = rates or self.rates
        return score(rates.keys, rates.packets, self.truth)

    def sampling_score(self):
        samples = self.window.samples
        return score(samples.keys, samples.counts * samples.one_in, self.truth)

    def coverage(self):
        rates, largest = self.rates, self.rates.largest(100)
        reported = Truth(1.0, rates.keys[largest], rates.packets[largest])
        exact = aligned(self.truth.keys, self.truth.packets, reported)
        return np.mean((rates.low[largest] <= exact + 1e-6) & (exact <= rates.high[largest] + 1e-6))


def trial(seed, sizes, mode="full", counters=512, degree=4, one_in=None, keys=None):
    """`sizes` draws each flow's packets from a generator."""
    rng = np.random.default_rng(seed)
    packets = sizes(rng)
    keys = numbered_keys(len(packets)) if keys is None else keys
    spec = BankSpec(mode, Wiring(counters, degree, seed))
    return Trial(observe(rng, keys, packets, spec, one_in), Truth(1.0, keys, packets))
