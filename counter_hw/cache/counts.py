"""What a cache bank counted in a window, by flow. Such counts add across windows."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property
from operator import add

import numpy as np

from counter_hw.cache.layout import ONE_IN
from counter_hw.cache.spec import CacheSpec
from counter_hw.kind import Counts
from flow_data.keys import KEY_WORDS, Keys
from flow_data.table import KeyTable
from whale_base.arrays import Ints, Words

# A flow's columns. The first two are pairs, of packets and bytes.
SEEN = slice(0, 2)
"""What its named stays counted."""
EXTRA = slice(2, 4)
"""What must be added to make that unbiased. It is taken back if a short stay grows."""
SHORT = 4
"""Its short stays, less those that have grown."""
CARRIED = 5
"""The most packets seen that may have come before a poll, when their entry had no name yet."""
COLUMNS = 6

_ROWS_A_MERGE = 1 << 20


@dataclass(frozen=True, eq=False)
class NamedFlows:
    """Keys (n, 5) and their columns (n, `COLUMNS`)."""

    keys: Keys
    columns: Ints

    @classmethod
    def summed(cls, *parts: "NamedFlows") -> "NamedFlows":
        """Each key once, with its columns added up."""
        table = KeyTable(sum(len(part.keys) for part in parts) // 2)
        rows = [table.rows(part.keys) for part in parts]
        sums = np.zeros((COLUMNS, len(table)), np.int64)
        for part, own in zip(parts, rows, strict=True):
            for summed, column in zip(sums, part.columns.T, strict=True):
                if column.any():
                    np.add.at(summed, own, column)
        return cls(table.keys, sums.T)


@dataclass(frozen=True)
class Totals:
    """A window's figures that belong to no one flow. All of them add."""

    packets: int = 0
    bytes: int = 0
    exported: int = 0
    lost_reports: int = 0
    lost_packets: int = 0
    """Those that the lost reports would have accounted for, as estimated."""
    nameless_packets: int = 0
    """Those counted by entries that were named before this reader began, or in a lost report."""
    nameless_bytes: int = 0
    slack_packets: int = 0
    """The most that one flow may lack because of the above, or because of thinning."""
    slack_bytes: int = 0


@dataclass(frozen=True, eq=False)
class CacheCounts(Counts):
    """The flows of `parts` are added only when needed, since many windows are often joined."""

    spec: CacheSpec
    parts: tuple[NamedFlows, ...]
    totals: Totals
    grain: int = ONE_IN
    """The most packets that a stay or a flow seen by chance stands for."""

    @cached_property
    def flows(self) -> NamedFlows:
        """Every named flow, once."""
        return self.parts[0] if len(self.parts) == 1 else NamedFlows.summed(*self.parts)

    @property
    def key_count(self) -> int:
        return sum(len(part.keys) for part in self.parts)

    def __add__(self, other: "CacheCounts") -> "CacheCounts":
        parts = self.parts + other.parts
        if self.key_count + other.key_count > _ROWS_A_MERGE + 2 * len(parts[0].keys):
            parts = (NamedFlows.summed(*parts),)
        totals = Totals(*map(add, vars(self.totals).values(), vars(other.totals).values()))
        return CacheCounts(self.spec, parts, totals, max(self.grain, other.grain))

    def thinned(self, most: int, seed: int) -> "CacheCounts":
        """Keep the large flows, and small ones by chance, each then standing for those dropped."""
        keys, columns, totals = self.flows.keys, self.flows.columns, self.totals
        if len(keys) <= most:
            return replace(self, parts=(self.flows,))
        length = totals.bytes / max(totals.packets, 1)
        weights = ((columns[:, SEEN] + abs(columns[:, EXTRA])) / (1, length or 1)).max(axis=1)
        priorities = weights / (1 - np.random.default_rng(seed).random(len(keys)))
        threshold = np.partition(priorities, -most - 1)[-most - 1]
        kept = priorities > threshold
        columns, scale = columns[kept], np.maximum(threshold / weights[kept], 1) - 1
        columns[:, EXTRA] += np.rint(
            (columns[:, SEEN] + columns[:, EXTRA]) * scale[:, None]
        ).astype(np.int64)
        totals = replace(
            totals,
            slack_packets=totals.slack_packets + int(threshold),
            slack_bytes=totals.slack_bytes + int(threshold * length),
        )
        grain = max(self.grain, int(threshold))
        return CacheCounts(self.spec, (NamedFlows(keys[kept], columns),), totals, grain)

    def losses(self) -> dict[str, str]:
        if not self.totals.lost_reports:
            return {}
        lost = f"lost {self.totals.lost_reports:,} reports, which left the ring unread"
        return {"ring_overflow": f"{lost}; poll more often or enlarge the ring"}

    def export_bytes(self, polls: int) -> int:
        return self.totals.exported

    def words(self) -> Words:
        keys, columns = self.flows.keys, self.flows.columns
        head = [number % 2**64 for number in (len(keys), self.grain, *astuple(self.totals))]
        folded = columns << 1 ^ columns >> 63  # small negative numbers stay small
        body = keys.T.ravel(), folded.T.ravel().view(np.uint64)
        return np.concatenate([np.array(head, np.uint64), *body])

    @classmethod
    def from_words(cls, spec: CacheSpec, words: Words) -> tuple["CacheCounts", Words]:
        """Read what `words` gave, and return what follows it too."""
        head, words = np.split(words, [2 + len(astuple(Totals()))])
        count, grain, *totals = head.tolist()
        body, rest = np.split(words, [count * (KEY_WORDS + COLUMNS)])
        keys, folded = np.split(body.reshape(KEY_WORDS + COLUMNS, count), [KEY_WORDS])
        columns = (folded >> 1).view(np.int64)
        np.invert(columns, out=columns, where=folded.astype(np.uint8) & 1 > 0)
        flows = NamedFlows(np.ascontiguousarray(keys.T), columns.T)
        return cls(spec, (flows,), Totals(*totals), grain), rest
