"""How lumpy a unit is. Packets arrive as Poisson counts, but bytes arrive a packet at a time."""

from counter_hw.window import Window
from flow_data.units import Unit

_FULL_PACKET = 1500.0


def grain(window: Window, unit: Unit) -> float:
    """The variance of what a steady flow sends, over its mean.

    Amounts divided by this vary as Poisson counts do. For bytes it is the size of the packet
    that a typical byte travels in.
    """
    if unit == "packets":
        return 1.0
    sums = None if window.samples is None else window.samples.sums
    if sums is None or not sums.any():
        return _FULL_PACKET
    lengths, squares = sums.sum(axis=0)
    return float(squares / lengths)
