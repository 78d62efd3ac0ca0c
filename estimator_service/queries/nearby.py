"""The large flows of the windows around a span.

A short window samples a flow of 30 packets only about half the time. Its counters hold it all the
same, so it can be estimated once a neighbouring window has given its key.
"""

from functools import partial

import numpy as np

from estimator_service.queries.cache import Cache
from estimator_service.store.history import History
from estimator_service.store.tree import Node, Span
from flow_data.keys import Keys, pack_keys
from flow_data.table import KeyTable
from flow_data.units import Unit
from whale_base.arrays import Floats, largest_rows

_REACHES = (3.0, 30.0)
"""Seconds to look each way, for brief flows and for lasting ones. A longer span needs no help."""
_FLOWS = 128
"""How many are taken from each reach, and kept of each stored window."""


def known_nearby(history: History, cache: Cache, span: Span, unit: Unit) -> Keys:
    """The flows that were sampled most around a span, shape (n, 5)."""
    if span.seconds > max(_REACHES) or history.design(span.track).declared is not None:
        return pack_keys()
    known = KeyTable()
    for reach in _REACHES:
        leaders = [
            cache.once(
                ("leaders", Span([node]).identity, unit),
                partial(_leaders, history, node, unit),
                lambda found: found[0].nbytes + found[1].nbytes,
            )
            for node in history.touching(span.track, span.start - reach, span.end + reach)
        ]
        table, (keys, amounts) = KeyTable(), map(np.concatenate, zip(*leaders, strict=True))
        sums = np.bincount(table.rows(keys), amounts, len(table))
        known.rows(table.keys[largest_rows(sums, _FLOWS)])
    return known.keys


def _leaders(history: History, node: Node, unit: Unit) -> tuple[Keys, Floats]:
    """The keys that a stored window sampled most, and about how much each sent."""
    samples = history.load(Span([node])).samples
    if samples is None:
        return pack_keys(), np.empty(0)
    amounts = samples.amounts(unit) * samples.one_in
    rows = largest_rows(amounts, _FLOWS)
    return samples.keys[rows], amounts[rows]
