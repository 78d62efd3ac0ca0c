"""From a file's timestamps to a clock that starts at 0, never steps back and skips long gaps."""

import numpy as np

from flow_data.traces.batch import LATEST, NO_TIME, SECOND
from whale_base.arrays import Floats, Ints
from whale_base.kernels import kernel

_REORDERING = SECOND  # a step back of more than this is a change of clock
_UNTIMED_STEP = SECOND // 1000
_NOW, _OFFSET, _FORMER, _STARTED, _SEEN, _MISSING, _BACK, _RESETS, _GAPS, _LONGEST = range(10)


class Clock:
    """Its answers do not depend on how the timestamps are split into batches."""

    def __init__(self, max_gap: float) -> None:
        self._max_gap = max_gap
        self._state: Ints = np.zeros(10, np.int64)

    def times(self, stamps: Ints) -> Floats:
        """The seconds at which to replay the next packets."""
        longest = int(min(self._max_gap * SECOND, LATEST))
        times = np.empty(len(stamps))
        _advance(stamps, self._state, longest, times)
        return times

    def warnings(self) -> list[str]:
        """A sentence for each kind of repair made so far."""
        state, cut_to = self._state, min(self._max_gap, 1)
        sentences = {
            _MISSING: "packets with no usable timestamp: {:,}; "
            + ("each takes the time of the one before" if state[_STARTED] else "played 1 ms apart"),
            _BACK: "timestamps that step back by under a second: {:,}; the clock waits for them",
            _RESETS: "timestamps that jump back: {:,}; the clock runs on from where it was",
            _GAPS: f"silences of over {self._max_gap:g} s: {{:,}} (the longest "
            f"{_spell(state[_LONGEST] / SECOND)}); each is cut to {cut_to:g} s (see --max-gap)",
        }
        return [text.format(state[slot]) for slot, text in sentences.items() if state[slot]]


def _spell(seconds: float) -> str:
    for unit, size in (("years", 31_557_600), ("days", 86_400), ("hours", 3600)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.4g} s"


@kernel
def _advance(stamps: Ints, state: Ints, max_gap: int, times: Floats) -> None:
    """Fill `times`. A packet's time is its stamp plus an offset, which changes at each jump.

    The offset before the last jump is remembered, so that one wild stamp, or two interfaces
    whose clocks disagree, do not stretch the trace each time the stamps jump back again.
    """
    now, offset, former = state[_NOW], state[_OFFSET], state[_FORMER]
    for at in range(len(stamps)):
        stamp = stamps[at]
        if stamp == NO_TIME:
            if not state[_STARTED]:
                now = (state[_SEEN] + at) * _UNTIMED_STEP
            state[_MISSING] += 1
        else:
            if not state[_STARTED]:
                state[_STARTED] = 1
                offset = former = now - stamp
            step = stamp + offset - now
            if not 0 <= step <= min(max_gap, _REORDERING):
                other = stamp + former - now
                if abs(step) > _REORDERING and -2 * _REORDERING <= other < abs(step):
                    offset, former, step = former, offset, max(other, 0)
                if step > max_gap:
                    state[_GAPS] += 1
                    state[_LONGEST] = max(state[_LONGEST], step)
                    step = min(max_gap, SECOND)
                    offset, former = now + step - stamp, offset
                elif step < -_REORDERING:
                    state[_RESETS] += 1
                    offset, former = now - stamp, offset
                elif step < 0:
                    state[_BACK] += 1
            now = min(now + max(step, 0), LATEST)
        times[at] = now / SECOND
    state[_NOW], state[_OFFSET], state[_FORMER] = now, offset, former
    state[_SEEN] += len(stamps)
