"""The account of a read: every frame is counted or skipped for a named reason."""

from dataclasses import dataclass, field

from whale_base.arrays import Ints
from whale_base.errors import InputError

_MOST_WARNINGS = 20
_MOST_COUNTED = 2**62


@dataclass
class Tally:
    """What has been read so far. `frames` equals `packets` plus the sum of `skipped`.

    In a table, a row counts as the packets it stands for, and a skipped row as one frame.
    """

    packets: int = 0
    skipped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    bytes: int = 0
    """The bytes of `packets`, if the trace has bytes."""

    def add(self, packets: Ints, lengths: Ints | None) -> None:
        """Count these rows, unless a sum would come near the end of 64 bits."""
        for unit, counts in (("packets", packets), ("bytes", lengths)):
            if counts is not None and len(counts):
                small = int(counts.max()) * len(counts) < _MOST_COUNTED
                total = getattr(self, unit) + (int(counts.sum()) if small else sum(counts.tolist()))
                if total > _MOST_COUNTED:
                    raise InputError(f"the trace claims more than {_MOST_COUNTED:,} {unit}")
                setattr(self, unit, total)

    @property
    def frames(self) -> int:
        return self.packets + sum(self.skipped.values())


@dataclass(frozen=True)
class Notes:
    """Where the reader of one file writes in the tally."""

    name: str
    tally: Tally

    def skip(self, reason: str, frames: int = 1) -> None:
        if frames:  # a new dict, since another thread may be going through the old one
            skipped = self.tally.skipped
            self.tally.skipped = skipped | {reason: skipped.get(reason, 0) + frames}

    def warn(self, sentence: str) -> None:
        warnings = self.tally.warnings
        full = len(warnings) >= _MOST_WARNINGS
        sentence = f"{self.name}: {sentence}" if self.name else sentence
        sentence = "further warnings are left out" if full else sentence
        if sentence not in warnings:
            warnings.append(sentence)
