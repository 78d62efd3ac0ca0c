"""Keeping only the packets between two times, and noticing when that would help."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from flow_data.traces.batch import LATEST, NO_TIME, SECOND, SPAN, Batch
from flow_data.traces.tables.cells.times import DAY, Calendar, duration
from whale_base.arrays import Ints
from whale_base.errors import InputError

_YEAR = 366 * DAY
_STRETCH = 10


@dataclass(frozen=True)
class TimeBound:
    """A time as a user gave it."""

    nanoseconds: int
    after: str
    """What it counts from: "start" (of the trace), "midnight" or "1970"."""

    @classmethod
    def parse(cls, name: str, given: str | float | None, order: str | None) -> "TimeBound | None":
        if given is None:
            return None
        text = str(given).strip()
        try:
            if re.fullmatch(r"\+?[\d.]+ ?s?", text) and duration(text.lstrip("+"), SECOND) < _YEAR:
                return cls(duration(text.lstrip("+"), SECOND), "start")
            stamp = Calendar(order, lambda: ()).stamp(text)
            if text.startswith("-"):
                raise ValueError(text)
        except ValueError:
            raise InputError(
                f"{name} takes seconds from the start, a time of day such as 14:02, or a date and "
                f"time such as 2024-01-31T14:02:00, not {text[:60]!r}"
            ) from None
        if order is None and re.match(r"(0?\d|1[0-2])[/-](0?\d|1[0-2])[/-]", text):
            raise InputError(f"{name}: write the date {text!r} with the year first")
        return cls(stamp % DAY, "midnight") if stamp < _YEAR else cls(stamp, "1970")

    def stamp(self, start: Callable[[], int]) -> int:
        """A time of day is the first such time from an hour before the start."""
        if self.after == "midnight":
            early = start() - DAY // 24
            return early + (self.nanoseconds - early) % DAY
        return self.nanoseconds + (start() if self.after == "start" else 0)


class TimeRange:
    """`start` finds the trace's first time, or gives NO_TIME where it cannot look ahead."""

    def __init__(
        self, since: TimeBound | None, until: TimeBound | None, start: Callable[[], int]
    ) -> None:
        self._bounds, self._find_start = (since, until), start
        self._stamps: tuple[int, int] | None = None
        self._first, self._last = LATEST, NO_TIME

    def clip(self, batch: Batch) -> Batch:
        """A record keeps those of its evenly spread packets that fall in the range."""
        if (batch.stamps == NO_TIME).all():
            raise InputError("it has no times, so --since and --until cannot apply")
        low, high = self._stamps = self._stamps or self._settle(batch)
        spans = 0 if batch.sizes is None else batch.sizes[:, SPAN]
        self._first = min(self._first, earliest(batch))
        self._last = max(self._last, int((batch.stamps + spans).max()))
        if batch.sizes is None:
            return batch[np.flatnonzero((batch.stamps >= low) & (batch.stamps < high))]
        gaps = np.maximum(batch.packets - 1, 1)
        step = spans * (batch.packets > 1) / gaps

        def before(time: int) -> Ints:
            steps = np.ceil(
                np.clip((time - batch.stamps) / np.maximum(step, 1e-12) - 1e-9, 0, 2e12)
            )
            return np.minimum(steps.astype(np.int64), batch.packets)

        skipped, through = before(low), before(high)
        starts = batch.stamps + (skipped * step).astype(np.int64)
        sizes = np.column_stack(
            [through - skipped, ((through - skipped - 1) * step).astype(np.int64)]
        )
        lengths = None
        if batch.bytes is not None:
            each, longer = np.divmod(batch.bytes, batch.packets)
            lengths = each * sizes[:, 0] + np.minimum(through, longer) - np.minimum(skipped, longer)
        return Batch(starts, batch.keys, sizes, lengths)[np.flatnonzero(through > skipped)]

    def _settle(self, batch: Batch) -> tuple[int, int]:
        since, until = self._bounds
        relative = any(bound and bound.after != "1970" for bound in self._bounds)
        start = self._find_start() if relative else NO_TIME
        start = earliest(batch) if start == NO_TIME else start
        low = since.stamp(lambda: start) if since else 0
        after = low + DAY // 24 if since and until and until.after == "midnight" else start
        high = until.stamp(lambda: after) if until else LATEST
        if high <= low:
            raise InputError("--until must come after --since")
        return low, high

    def missed(self) -> str:
        """What to say if nothing lay in the range."""
        first, last = (_spell(stamp, self._first) for stamp in (self._first, self._last))
        return f"nothing lies between --since and --until; the trace runs from {first} to {last}"


def earliest(batch: Batch) -> int:
    return int(batch.stamps[batch.stamps != NO_TIME].min(initial=LATEST))


def _spell(stamp: int, start: int) -> str:
    """A time as `TimeBound` reads it, to the second below."""
    if start < _YEAR:
        return str((stamp - start) // SECOND)
    return datetime.fromtimestamp(stamp // SECOND, UTC).strftime("%Y-%m-%dT%H:%M:%S")


class Stretch:
    """Watches for a few long records that make a replay far longer than all the rest would."""

    def __init__(self) -> None:
        # For records whose span has each number of bits.
        self._first, self._last = np.full(64, LATEST), np.zeros(64, np.int64)
        self._records, self._packets = np.zeros((2, 64))

    def add(self, batch: Batch) -> None:
        if batch.sizes is not None and batch.stamps.min() != NO_TIME:
            bits = np.frexp(batch.sizes[:, SPAN])[1].astype(np.intp)
            np.minimum.at(self._first, bits, batch.stamps)
            np.maximum.at(self._last, bits, batch.stamps + batch.sizes[:, SPAN])
            self._records += np.bincount(bits, minlength=64)
            self._packets += np.bincount(bits, batch.packets, 64)

    def warning(self) -> str | None:
        first, last = np.minimum.accumulate(self._first), np.maximum.accumulate(self._last)
        records, packets = (n.sum() - n.cumsum() for n in (self._records, self._packets))
        few = (records <= self._records.sum() / 100) | (packets <= self._packets.sum() / 10)
        lengths = np.where(few & (last - first >= SECOND), last - first, LATEST)
        cut = int(np.flatnonzero(lengths // 2 <= lengths.min())[-1])
        whole = int(last[-1] - first[-1])
        if whole < max(_STRETCH * int(lengths[cut]), 600 * SECOND):
            return None
        since, until = (_spell(int(t), int(first[-1])) for t in (first[cut], last[cut] + SECOND))
        return (
            f"long records ({records[cut]:,.0f} of {self._records.sum():,.0f}) stretch a replay "
            f"from {lengths[cut] / SECOND:,.0f} s to {whole / SECOND:,.0f} s, which lowers every "
            f"rate; keep to the time range of the rest with --since {since} --until {until}"
        )
