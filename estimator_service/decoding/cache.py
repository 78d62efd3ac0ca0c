"""Decoding a cache: what its named stays counted, and an estimate of what they missed."""

import numpy as np

from counter_hw.cache.counts import CARRIED, EXTRA, SEEN, SHORT, CacheCounts
from counter_hw.cache.layout import ONE_IN, SURE_COUNT
from counter_hw.window import Window
from estimator_service.decoding.rates import Rates
from estimator_service.decoding.request import Request
from estimator_service.decoding.shares import Shares
from estimator_service.decoding.short_stays import in_short_stays
from flow_data.units import UNITS
from whale_base.arrays import Floats

_FINGERPRINTS = 1 << 16
_UNSEEN = 3.7  # a Poisson count of this mean is zero with chance 2.5%


def decode(window: Window, request: Request) -> Rates:
    """Estimate every flow that a cache named in a window."""
    counted = window.banks[request.bank]
    assert isinstance(counted, CacheCounts)
    totals, unit = counted.totals, UNITS.index(request.unit)
    keys, columns = counted.flows.keys, np.asfortranarray(counted.flows.columns, np.float64)
    total = float((totals.packets, totals.bytes)[unit])
    slack = (totals.slack_packets, totals.slack_bytes)[unit]
    packets, seen = columns[:, SEEN][:, 0], columns[:, SEEN][:, unit]
    length, stays = seen / np.maximum(packets, 1), np.maximum(columns[:, SHORT], 0)

    short = np.clip(ONE_IN * stays - columns[:, EXTRA][:, 0], 0, packets)
    low, amounts, high = (
        seen + length * np.maximum(end - short, 0) for end in in_short_stays(packets - short, stays)
    )
    carried = np.minimum(columns[:, CARRIED], SURE_COUNT - 1) * (window.start > 0)
    foreign = length * (carried + _collisions(counted, packets))
    least, low = np.maximum(seen - foreign, 0), np.maximum(low - foreign, 0)
    extra = columns[:, EXTRA][:, unit]
    stood_for = np.maximum(abs(columns[:, EXTRA][:, 0]), ONE_IN - SURE_COUNT)
    by_chance = counted.grain * extra**2 / stood_for
    variances = np.where(extra, by_chance, ((high - low) / 4) ** 2)

    unexplained = max(total - float(least.sum()), 0.0)
    if totals.lost_packets:  # shared out as the rest of the traffic was, which may be quite wrong
        gain = totals.lost_packets / max(totals.packets - totals.lost_packets, 1)
        added = gain * (seen + extra)
        amounts, extra, variances = (1 + gain) * amounts, extra + added, variances + added**2
    high = np.minimum(np.maximum(high + slack, amounts), least + unexplained)
    amounts = np.minimum(amounts, high)
    # What one more short stay would add. Bytes that went unseen are likely in long packets.
    step = max(
        counted.grain * total / max(totals.packets, 1), by_chance.sum() / (abs(extra).sum() or 1)
    )
    nameless = (totals.nameless_packets, totals.nameless_bytes)[unit]
    # A Poisson count of k has its upper bound near k + 2√k + 2.
    shares = Shares(seen + extra, variances, least, 2 * step + max(slack, nameless))
    return Rates(
        request.method,
        request.bank,
        window.start,
        window.end,
        window.seconds,
        total,
        keys,
        amounts,
        np.minimum(low, amounts),
        high,
        warnings=_warnings(request.bank, counted),
        unit=request.unit,
        unlisted=min(_UNSEEN * step + slack, unexplained),
        shares=shares.adding_up_to(total - nameless, not totals.lost_reports),
        key=window.key,
    ).within_total()


def _collisions(counted: CacheCounts, packets: Floats) -> Floats:
    """The most packets that each flow is likely to owe to strangers with its fingerprint."""
    strangers = max(counted.totals.packets - float(packets.sum()), 0.0)
    mean = strangers / (counted.spec.buckets * _FINGERPRINTS)
    # A flow that had an entry for only part of the window met only a part of them.
    return np.ceil((packets - 1) / 100).clip(max=int(mean + 2 * mean**0.5 + 0.6))


def _warnings(bank: str, counted: CacheCounts) -> tuple[str, ...]:
    totals, warnings = counted.totals, []
    if totals.lost_reports:
        warnings.append(
            f"The ring of bank {bank!r} overflowed and {totals.lost_reports:,} reports were lost, "
            "so flows may be missing and intervals are wider. Poll more often or enlarge the ring."
        )
    if totals.nameless_packets > totals.packets / 1000:
        warnings.append(
            f"Bank {bank!r} counted {totals.nameless_packets:,} packets for flows whose keys were "
            "reported before this reader began, or lost. Intervals allow for them."
        )
    return tuple(warnings)
