"""A cache bank as a snapshot shows it."""

import base64
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from counter_hw.cache import ledger
from counter_hw.cache.counts import EXTRA, SEEN, CacheCounts, NamedFlows, Totals
from counter_hw.cache.layout import AMOUNTS, COUNT, SLOT, SURE_COUNT, no_rows
from counter_hw.cache.packing import pack
from counter_hw.cache.spec import CacheSpec
from counter_hw.kind import Document, State
from counter_hw.mismatch import MismatchError
from whale_base.arrays import Ints

NUMBERS_BYTES = 32
"""What a poll exports besides its rows: `packets`, `bytes`, `first` and `base`."""


@dataclass(frozen=True, eq=False)
class CacheState(State):
    """Totals since boot, the reports numbered from `first`, and the named entries `held`.

    With a `base`, this holds only what is new since the state that had counted so many packets:
    `held` then gives what entries have gained since the last word about them.
    """

    spec: CacheSpec
    packets: int
    bytes: int
    first: int
    reports: Ints
    held: Ints
    base: int | None = None
    followed: bool = False
    """Whether `held` has every key that the reports give."""
    sent_bytes: int | None = None
    """The size in which it came, where that is known."""
    sent_as: "CacheState | None" = None
    """The changes from which it was made whole."""

    @property
    def cursor(self) -> int:
        """The number of the next report."""
        return self.first + len(self.reports)

    @cached_property
    def _packed(self) -> list[bytearray]:
        held = self.held.copy()
        held[:, SLOT] = np.diff(held[:, SLOT], prepend=-1) - 1
        return [bytearray(pack(rows)) for rows in (self.reports, held)]

    @property
    def exported(self) -> int:
        """The payload that brings this state to a reader."""
        return self.sent_bytes or NUMBERS_BYTES + sum(map(len, (self.sent_as or self)._packed))

    def document(self) -> Document:
        reports, entries = (base64.b64encode(part).decode() for part in self._packed)
        numbers = {"packets": self.packets, "bytes": self.bytes, "first": self.first}
        rows = {"base": self.base, "reports": reports, "entries": entries}
        return {**self.spec.document(), **numbers, **rows}

    def at_boot(self) -> "CacheState":
        return CacheState(self.spec, 0, 0, 0, no_rows(), no_rows())

    def kept(self) -> "CacheState":
        return replace(self, first=self.cursor, reports=no_rows(), sent_bytes=None, sent_as=None)

    def since(self, earlier: "CacheState") -> "CacheState":
        if not self.first <= earlier.cursor <= self.cursor:
            return self
        reports = self.reports[earlier.cursor - self.first :]
        left, gains = ledger.left_by(earlier.held, reports), self.held.copy()
        if not np.array_equal(left[:, SLOT], gains[:, SLOT]):
            return self
        gains[:, AMOUNTS] -= left[:, AMOUNTS]
        if (gains[:, AMOUNTS] < 0).any():
            return self
        gains = gains[gains[:, COUNT] > 0]
        return replace(
            self, first=earlier.cursor, reports=reports, held=gains, base=earlier.packets
        )

    def following(self, earlier: "CacheState") -> "CacheState":
        held = self._replay(earlier).held
        sent_as = self.sent_as if self.base is None else self
        return replace(self, held=held, base=None, followed=True, sent_as=sent_as)

    def __sub__(self, earlier: "CacheState") -> CacheCounts:
        books = self._replay(earlier)
        flows = NamedFlows.summed(NamedFlows(books.keys, books.credits))
        totals = [self.packets - earlier.packets, (self.bytes - earlier.bytes) % 2**64]
        seen, nameless = flows.columns[:, SEEN].sum(axis=0), books.nameless.sum(axis=0)
        # A stay may have begun before the window, unnamed.
        if totals[1] >= 2**63 or seen[0] + nameless[0] > totals[0] + SURE_COUNT * self.spec.slots:
            raise MismatchError("corrupt", "a cache's entries contradict its totals")
        lost, unexplained, slack = max(self.first - earlier.cursor, 0), 0, books.nameless
        if lost:
            slack = np.maximum(totals - seen, 0)[None]
            unexplained = max(
                int(slack[0, 0] - nameless[0] - flows.columns[:, EXTRA][:, 0].sum()), 0
            )
        doubts = *nameless.tolist(), *slack.max(axis=0, initial=0).tolist()
        figures = [*totals, self.exported, lost, unexplained, *doubts]
        return CacheCounts(self.spec, (flows,), Totals(*figures))

    def __add__(self, other: "CacheState") -> "CacheState":
        ours, theirs = (state.following(state.at_boot()) for state in (self, other))
        shift = no_rows(1)
        shift[0, SLOT] = self.spec.slots
        return CacheState(
            replace(self.spec, caches=self.spec.caches + other.spec.caches),
            self.packets + other.packets,
            (self.bytes + other.bytes) % 2**64,
            self.first + other.first,
            np.concatenate([ours.reports, theirs.reports + shift]),
            np.concatenate([ours.held, theirs.held + shift]),
            followed=True,
        )

    @cached_property
    def _opening(self) -> Ints:
        """The entries, with their keys, that the next window begins from."""
        if self.base is not None:
            raise MismatchError("keys", _PARTIAL)
        done = self.followed or not len(self.reports)
        return self.held if done else self._replay(self.at_boot()).held

    def _replay(self, earlier: "CacheState") -> ledger.Books:
        if self.packets < earlier.packets or self.cursor < earlier.cursor:
            raise MismatchError("corrupt", "a cache's totals went backwards")
        opening, reports = earlier._opening, self.reports[max(earlier.cursor - self.first, 0) :]
        if self.base is None:
            lost = self.first > earlier.cursor
            return ledger.replay(None if lost else opening, reports, self.held)
        if (self.base, self.first) != (earlier.packets, earlier.cursor):
            raise MismatchError("corrupt", _PARTIAL)
        closing = ledger.left_by(opening, reports)
        if not np.isin(self.held[:, SLOT], closing[:, SLOT]).all():
            raise MismatchError("corrupt", "a cache's entry has grown without having been named")
        gained = closing[:, SLOT].searchsorted(self.held[:, SLOT])
        closing[gained, AMOUNTS] += self.held[:, AMOUNTS]
        return ledger.replay(opening, reports, closing)


_PARTIAL = (
    "a snapshot holds only a cache's changes since another one; "
    "read it without `since`, or subtract that one"
)
