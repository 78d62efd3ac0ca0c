"""The account of a read: every frame is counted or skipped for a named reason."""

from dataclasses import dataclass, field

_MOST_WARNINGS = 20


@dataclass
class Tally:
    """What has been read so far. `frames` equals `packets` plus the sum of `skipped`.

    In a table, a row counts as the packets it stands for, and a skipped row as one frame.
    """

    packets: int = 0
    skipped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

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
        sentence = "further warnings are left out" if full else f"{self.name}: {sentence}"
        if sentence not in warnings:
            warnings.append(sentence)
