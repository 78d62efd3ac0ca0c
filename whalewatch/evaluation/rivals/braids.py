"""Counter Braids (Lu, Montanari, Prabhakar, Dharmapurikar and Kabbani).

Flows hash to shallow counters, whose carries hash to a second, smaller layer. A status bit marks
each shallow counter that has carried. Message passing decodes the second layer, then the first,
for the keys in Whalewatch's list. The counters do not depend on the order of the packets, so
each flow's packets are added at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from counter_hw.wiring import MAX_COUNTERS, Wiring
from flow_data.keys import KEY_WORDS
from whale_base.arrays import Ints
from whale_base.kernels import kernel
from whalewatch.evaluation.rivals.task import Attempt, Task, added_up, whole_bytes

DEGREES = (2, 3)
SECOND_LAYERS = (0.04, 0.08, 0.15, 0.3)
"""The second layer's counters, as a share of the first's."""
CARRY_DEGREE = 3

_SPARE_BITS = (-2, -1, 0, 1, 2, 5)  # in a shallow counter, beyond those that hold the mean load
_MAX_ROUNDS = 25


@dataclass(frozen=True)
class Layers:
    """`shallow` counters of `bits` bits, `degree` to a flow, over `deep` ones of `deep_bits`."""

    degree: int
    shallow: int
    bits: int
    deep: int
    deep_bits: int

    def __str__(self) -> str:
        layers = f"{self.shallow}x{self.bits} + {self.deep}x{self.deep_bits} bits"
        return f"degree {self.degree}, {layers}"

    @property
    def sram_bytes(self) -> int:
        """Both layers and the status bits."""
        return whole_bytes(self.shallow * (self.bits + 1) + self.deep * self.deep_bits)


def counter_braids(task: Task) -> Iterator[Attempt]:
    """Report the decoder's first upper bound, its last, or the middle of its last two bounds.

    The bounds meet when decoding succeeds. Flows missing from the list void the lower one.
    """
    smallest = 0 if task.recording.scenario.declares_flows else 1
    for shape in _shapes(task):
        columns = task.hashed(shape.shallow, shape.degree)
        loads = added_up(columns, task.recording.truth.packets[:, None], shape.shallow)
        counters = through_second_layer(loads, shape, int(task.seed_for("carries")))
        first, upper, lower = bounds(counters, columns[task.listed], smallest)
        writes = shape.degree * task.packets + CARRY_DEGREE * int((loads >> shape.bits).sum())
        readings = {"first bound": first, "last bound": upper, "middle": (upper + lower) / 2}
        for name, packets in readings.items():
            yield Attempt(
                f"{shape}, {name}",
                task.listed,
                packets,
                shape.sram_bytes,
                writes,
                task.list_bytes,
                np.array_equal(upper, lower),
            )


def through_second_layer(loads: Ints, shape: Layers, seed: int) -> Ints:
    """Store the shallow counters' `loads` (shallow,) in the braid, and decode them again."""
    carried = np.flatnonzero(loads >> shape.bits)  # the status bits
    names = np.zeros((len(carried), KEY_WORDS), np.uint64)
    names[:, 0] = carried
    columns = Wiring(shape.deep, CARRY_DEGREE, seed).columns(names)
    deep = added_up(columns, loads[carried, None] >> shape.bits, shape.deep)
    _, carries, _ = bounds(deep.clip(max=(1 << shape.deep_bits) - 1), columns, 1)
    decoded = loads & ((1 << shape.bits) - 1)
    decoded[carried] += carries << shape.bits
    return decoded


def _shapes(task: Task) -> Iterator[Layers]:
    for degree, share, spare in product(DEGREES, SECOND_LAYERS, _SPARE_BITS):
        mean_load = degree * task.packets * 12 // (task.budget * 8)  # at about 12 bits a counter
        bits = max(mean_load.bit_length(), 5) + spare
        deep_bits = max(task.flow_bits + 2 - bits, 3)
        shallow = min(int(task.budget * 8 / (bits + 1 + share * deep_bits)), MAX_COUNTERS)
        if (deep := int(share * shallow)) >= CARRY_DEGREE:
            yield Layers(degree, shallow, bits, deep, deep_bits)


@kernel
def bounds(counters: Ints, columns: Ints, smallest: int) -> tuple[Ints, Ints, Ints]:
    """The first upper, last upper and last lower bound (n,) on flows of at least `smallest`.

    A counter tells each of its flows what the others' messages leave of it. A flow answers with
    the least of what its other counters said in odd iterations, and the greatest in even ones.
    """
    flows, degree = columns.shape
    answers = np.zeros((flows, degree), np.int64)
    found = np.zeros((3, flows), np.int64)
    told = np.empty(degree, np.int64)
    for iteration in range(2 * _MAX_ROUNDS):
        left = counters.copy()
        for flow in range(flows):
            for edge in range(degree):
                left[columns[flow, edge]] -= answers[flow, edge]
        sign, bound = (1, 1) if iteration % 2 == 0 else (-1, 2)  # a greatest is a negated least
        moved = False
        for flow in range(flows):
            best = second = np.iinfo(np.int64).max
            for edge in range(degree):
                told[edge] = sign * max(left[columns[flow, edge]] + answers[flow, edge], smallest)
                best, second = min(best, told[edge]), min(second, max(best, told[edge]))
            for edge in range(degree):
                answers[flow, edge] = sign * (second if told[edge] == best else best)
            moved |= found[bound, flow] != sign * best
            found[bound, flow] = sign * best
            if iteration == 0:
                found[0, flow] = best
        if iteration > 1 and not moved:
            break
    return found[0], found[1], found[2]
