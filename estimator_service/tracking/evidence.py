"""One flow's evidence in each block, once the other flows' fitted rates are taken away."""

from typing import NamedTuple

import numpy as np

from whale_base.arrays import Floats, Ints
from whale_base.kernels import kernel


class Counters(NamedTuple):
    """A bank's history, and the fit to it so far."""

    counts: Floats
    """Shape (m, blocks), as is `expected`."""
    expected: Floats
    seconds: Floats
    """Observed in each block, shape (blocks,), as is `probability`, that of sampling a packet."""
    probability: Floats
    packets_per_count: float
    shared: bool
    """Whether each packet is in all of its flow's counters, so that their noise is shared."""
    burstiness: float
    """The counts' variance over time, as a multiple of Poisson's."""


class Evidence(NamedTuple):
    """Running totals, shape (blocks + 1,), of counts that are Poisson(exposure · (rate + shift)).

    The shift stands for the noise that other flows leave in the counters.
    """

    counts: Floats
    exposure: Floats
    shift: float


@kernel
def observe(bank: Counters, columns: Ints, samples: Floats, rates: Floats) -> Evidence:
    """The evidence of a flow with counters `columns`; `samples` and `rates` are for each block."""
    blocks = len(rates)
    shift = _shift(bank, columns, rates)
    seen, exposure = np.empty(blocks), np.empty(blocks)
    for block in range(blocks):
        seen[block], variance = _measure(bank, columns, block, samples[block], rates[block], shift)
        exposure[block] = (rates[block] + shift) / variance
    burstiness = _burstiness(seen, exposure, shift)
    evidence = Evidence(np.zeros(blocks + 1), np.zeros(blocks + 1), shift)
    for block in range(blocks):
        weight = exposure[block] / burstiness
        evidence.counts[block + 1] = evidence.counts[block] + weight * (seen[block] + shift)
        evidence.exposure[block + 1] = evidence.exposure[block] + weight
    return evidence


@kernel
def _floor(bank: Counters) -> float:
    """A rate too small to have shown in a counter: no counter is taken to be cleaner."""
    return 0.5 * bank.packets_per_count / float(bank.seconds.sum())


@kernel
def _shift(bank: Counters, columns: Ints, rates: Floats) -> float:
    floor, total = _floor(bank), 0.0
    for block in range(len(rates)):
        per_count = bank.packets_per_count / bank.seconds[block]
        cleanest, clarity = np.inf, 0.0
        for row in columns:
            others = max(bank.expected[row, block] * per_count - rates[block], 0.0) + floor
            cleanest = min(cleanest, others)
            clarity += 1 / others
        total += 1 / clarity if bank.shared else cleanest
    return bank.burstiness * total / len(rates)


@kernel
def _measure(
    bank: Counters, columns: Ints, block: int, sampled: float, rate: float, shift: float
) -> tuple[float, float]:
    """The flow's rate as one block shows it, and its variance if the true rate is `rate`."""
    seconds, p = bank.seconds[block], bank.probability[block]
    per_count = bank.packets_per_count / seconds
    floor = _floor(bank)
    precision = weighted = 0.0
    for row in columns:
        others = max(bank.expected[row, block] * per_count - rate, 0.0)
        noise = bank.burstiness * (others + floor) + (0.0 if bank.shared else rate)
        precision += 1 / noise
        weighted += (bank.counts[row, block] * per_count - others) / noise
    seen = weighted / precision
    own = rate / seconds  # of the packets really sent, which counters and samples both see
    error = max(per_count / precision - (0.0 if bank.shared else own), 1e-12 * own)
    if p > 0:
        sampling = (rate + shift) * (1 - p) / (p * seconds)
        share = error / (error + sampling)
        seen += share * (sampled / (p * seconds) - seen)
        error *= 1 - share
    return seen, own + error + 1e-3 * shift / seconds


@kernel
def _burstiness(seen: Floats, exposure: Floats, shift: float) -> float:
    """How much more than Poisson the rate jitters between neighbouring blocks; steps aside."""
    pairs = len(seen) - 1
    if pairs < 6:
        return 1.0
    jumps = np.empty(pairs)
    for block in range(pairs):
        level = max(seen[block] + seen[block + 1], 0.0) / 2 + shift
        variance = level * (1 / exposure[block] + 1 / exposure[block + 1])
        jumps[block] = (seen[block + 1] - seen[block]) ** 2 / variance
    # The scale at which the capped jumps average what a normal variable's would.
    scale = 1.0
    for _ in range(8):
        capped = 0.0
        for jump in jumps:
            capped += min(jump, 2 * scale)
        scale = max(capped / (0.742 * pairs), 1.0)
    return scale if scale > 1 + 6 / np.sqrt(pairs) else 1.0
