"""Signs that a table's counts are running totals, where its names do not say so."""

import numpy as np

from flow_data.table import KeyTable
from flow_data.traces.batch import SPAN, Batch

_NEARLY_ALL, _SOME = 0.95, 0.01


def only_grows(records: Batch, same_start: bool) -> bool:
    """Whether a flow's later records nearly always count more than the one before.

    Only records with the `same_start` are compared, or else only those with different ones.
    """
    assert records.sizes is not None
    flows, ends = KeyTable().rows(records.keys), records.stamps + records.sizes[:, SPAN]
    order = np.lexsort((ends, flows))
    pairs = (np.diff(flows[order]) == 0) & (np.diff(ends[order]) > 0)
    pairs &= (np.diff(records.stamps[order]) == 0) == same_start
    grown = np.diff(records.packets[order])[pairs] > 0
    return len(grown) >= max(2, _SOME * len(records)) and bool(grown.mean() >= _NEARLY_ALL)
