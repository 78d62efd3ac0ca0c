"""A log may list a tunnel and the connections inside it, which are the same packets."""

import numpy as np

from flow_data import fields
from flow_data.keys import Keys
from flow_data.traces.batch import Batch
from flow_data.traces.tables.cells import columns
from flow_data.traces.tables.cells.values import tidy
from flow_data.traces.tables.rows import Rows
from whale_base.arrays import Mask

_SERVICES = "vxlan|geneve|gtp|teredo|ayiya"
_PORTS = (2152, 3544, 4789, 5072, 6081)
_GRE_AND_IP_IN_IP = (4, 41, 47)
_MOST = 1 << 18


def may_be_tunnels(keys: Keys) -> Mask:
    proto, dport = fields.number(keys, "proto"), fields.number(keys, "dport")
    return np.asarray(np.isin(proto, _GRE_AND_IP_IN_IP) | ((proto == 17) & np.isin(dport, _PORTS)))


class Tunnels:
    """Keeps the contents. A record that may be a tunnel waits until the file has named them all."""

    def __init__(self, named: set[str]) -> None:
        self._named = named
        self._waiting: list[tuple[Batch, list[str]]] = []

    def candidates(self, rows: Rows, keys: Keys) -> Mask:
        """Note the tunnels that these rows lie in, and return which rows may be tunnels."""
        ids = columns.as_text(rows[rows.layout["id"][0]])
        for column in rows.layout["parents"]:
            inside = np.flatnonzero(columns.matching(rows[column], r"^[^-(]") & rows.live)
            parents = columns.as_text(rows[column]).take(inside).to_pylist()
            for own, listed in zip(ids.take(inside).to_pylist(), parents, strict=True):
                if len(self._named) < _MOST:
                    self._named.update(set(map(tidy, listed.split(","))) - {own, ""})
        likely = may_be_tunnels(keys)
        for service in rows.layout["service"]:
            likely |= columns.matching(rows[service], _SERVICES)
        return likely | columns.among(ids, self._named)

    def hold(self, records: Batch, ids: list[str]) -> None:
        self._waiting.append((records, ids))

    @property
    def full(self) -> bool:
        return sum(len(ids) for _, ids in self._waiting) > _MOST

    def release(self) -> tuple[list[Batch], int]:
        """The waiting records that no other lies in, and the packets of the rest."""
        free, repeated = [], 0
        for records, ids in self._waiting:
            named = np.array([own in self._named for own in ids], bool)
            free.append(records[np.flatnonzero(~named)])
            repeated += int(records.packets[named].sum())
        self._waiting = []
        return free, repeated
