"""The matrix of a bank's candidate flows, which remembers where its columns came from."""

from dataclasses import dataclass

import numpy as np

from counter_hw.wiring import Wiring
from estimator_service.estimators.graph import Graph
from flow_data.keys import Keys


@dataclass(frozen=True, eq=False)
class KeyedGraph(Graph):
    """A graph whose column i holds the counters that `wiring` gives `keys[i]`."""

    keys: Keys
    wiring: Wiring

    @classmethod
    def of(cls, keys: Keys, wiring: Wiring, declared: Keys | None = None) -> "KeyedGraph":
        """The graph of `keys` (n, 5); `declared` is the flow table that some wirings need."""
        rows = wiring.columns(keys, declared).astype(np.uint32).ravel()
        starts = np.arange(0, rows.size + 1, wiring.degree, dtype=np.uint32)
        return cls(starts, rows, wiring.counters, keys, wiring)
