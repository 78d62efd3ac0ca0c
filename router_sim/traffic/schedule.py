"""A source's timeline as a piecewise-linear rate."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from dataclasses import dataclass

from router_sim.scenario.sources import PlannedChange


@dataclass(frozen=True)
class Piece:
    """From `start` on, a rate that begins at `rate`, moves by `slope`, and stays under `peak`."""

    start: float
    rate: float
    slope: float = 0.0
    peak: float = 0.0

    def at(self, time: float) -> float:
        """The rate at `time`."""
        return max(self.rate + self.slope * (time - self.start), 0.0)

    def since(self, time: float) -> "Piece":
        """The rest of the piece from `time` on."""
        return Piece(time, self.at(time), self.slope, self.peak)


def schedule(rate: float, timeline: Iterable[PlannedChange]) -> list[Piece]:
    """The pieces of a source whose own rate is `rate`. A change cuts short any that is running."""
    changes = sorted(timeline, key=lambda change: change.at)
    pieces = [Piece(0.0, 0.0 if changes and changes[0].action == "start" else rate)]
    for change in changes:
        at, seconds = change.at, change.seconds or 0.0
        target = 0.0 if change.action == "stop" else rate if change.rate is None else change.rate
        new = [Piece(at, target)]
        if change.action == "ramp":
            now = _from(pieces, at)[0].rate
            slope = (target - now) / seconds
            new = [Piece(at, now, slope, max(now, target)), Piece(at + seconds, target)]
        elif change.action == "burst":
            new += _from(pieces, at + seconds)
        pieces[bisect_left(pieces, at, key=_start) :] = new
    return pieces


def _from(pieces: list[Piece], time: float) -> list[Piece]:
    current = bisect_right(pieces, time, key=_start) - 1
    return [pieces[current].since(time), *pieces[current + 1 :]]


def _start(piece: Piece) -> float:
    return piece.start
