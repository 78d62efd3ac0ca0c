"""Which flows are related, read from their keys.

Real flows resemble their kin: the two directions of a connection, the clients of one service, the
flows of one host. Nothing here says how much; `kin_prior` learns that from each window.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from counter_hw.wiring import Wiring
from flow_data.fields import address, number, turned_round
from flow_data.keys import Keys
from flow_data.table import KeyTable
from whale_base.arrays import Ints, Words

_PORT = np.uint64(0xFFFF)
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_LEAST_RELATED = 20
"""A relation is ignored unless it joins at least this many flows."""


@dataclass(frozen=True, eq=False)
class Kin:
    """The distinct keys (n, 5) of F's columns, and the wiring for any other key."""

    keys: Keys
    wiring: Wiring

    @cached_property
    def families(self) -> list[Ints]:
        """Several ways to group the flows, each as a group number for every flow, shape (n,)."""
        keys = self.keys
        src, dst = _mix(*address(keys, "src")), _mix(*address(keys, "dst"))
        proto, sport, dport = number(keys, "proto"), *self._ports()
        service = np.where(sport < dport, sport, dport | (_PORT + 1))
        fields: list[tuple[Words, ...]] = [(src, dst, proto, service), (src,), (dst,)]
        fields += [(src, proto, sport), (dst, proto, dport)]
        families: dict[int, Ints] = {}
        for names in fields:
            _, family, sizes = np.unique(_mix(*names), return_inverse=True, return_counts=True)
            if len(sizes) > 1 and sizes[sizes > 1].sum() >= _LEAST_RELATED:
                families.setdefault(len(sizes), family)  # coarse keys repeat a grouping
        return list(families.values())

    @cached_property
    def replies(self) -> Ints | None:
        """The column of each flow's other direction, or -1; None if the traffic is one-way."""
        table = KeyTable.of(self.keys)
        replies = table.find(turned_round(self.keys))
        others = (replies >= 0) & (replies != np.arange(len(replies)))
        return np.where(others, replies, -1) if others.sum() >= _LEAST_RELATED else None

    def directions(self) -> Ints:
        """0 from the lower port (a server, as a rule), 2 towards it, and 1 if they are equal."""
        sport, dport = self._ports()
        return (sport >= dport).astype(np.int64) + (sport > dport)

    def reply_counters(self, flows: Ints) -> Ints:
        """The counters of the other direction of `flows`, shape (len(flows), degree)."""
        return self.wiring.columns(turned_round(self.keys)[flows])

    def _ports(self) -> tuple[Words, Words]:
        return number(self.keys, "sport"), number(self.keys, "dport")


def _mix(*fields: Words) -> Words:
    mixed = np.zeros_like(fields[0])
    for values in fields:
        mixed = (mixed ^ values) * _MIXER
        mixed ^= mixed >> 32
    return mixed
