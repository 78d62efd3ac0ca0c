"""Counter Braids (Lu, Montanari, Prabhakar, Dharmapurikar and Kabbani).

Flows hash to shallow counters, whose carries hash to a second, smaller layer. A status bit marks
each shallow counter that has carried. At each poll, message passing decodes the second layer, then
the first, for the keys in a list. The counters do not depend on the order of the packets, so each
flow's packets are added at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from counter_hw.wiring import MAX_COUNTERS, Wiring
from flow_data.keys import KEY_WORDS
from whale_base.arrays import Floats, Ints
from whale_base.kernels import kernel
from whalewatch.evaluation.rivals.export import affordable, key_list
from whalewatch.evaluation.rivals.sketches import READ_SHARE
from whalewatch.evaluation.rivals.task import Attempt, Costs, Task, whole_bytes

CARRY_DEGREE = 3

_MAX_ROUNDS = 25


@dataclass(frozen=True)
class Layers:
    """`shallow` counters of `bits` bits over `deep` ones of `deep_bits`."""

    shallow: int
    bits: int
    deep: int
    deep_bits: int

    @property
    def sram_bytes(self) -> int:
        """Both layers and the status bits."""
        return whole_bytes(self.shallow * (self.bits + 1) + self.deep * self.deep_bits)


def layers(task: Task, degree: int, deep_share: float, spare_bits: int, polls: int) -> Layers:
    """Shallow counters with `spare_bits` beyond their mean load, and a share as many deep ones."""
    mean_load = degree * task.total * 12 // (polls * task.budget * 8)  # at about 12 bits a counter
    bits = max(mean_load.bit_length(), task.counter_bits(5)) + spare_bits
    deep_bits = max(task.flow_bits(polls) + 2 - bits, 3)
    shallow = min(int(task.budget * 8 / (bits + 1 + deep_share * deep_bits)), MAX_COUNTERS)
    return Layers(shallow, bits, int(deep_share * shallow), deep_bits)


def counter_braids(
    task: Task, degree: int, deep_share: float, spare_bits: int, polls: int
) -> Iterator[Attempt]:
    """Report the decoder's first upper bound, its last, or the middle of its last two bounds.

    The bounds meet when decoding succeeds. Flows missing from the list void the lower one.
    """
    polls = affordable(task, polls, task.budget, READ_SHARE)
    shape = layers(task, degree, deep_share, spare_bits, polls)
    if shape.deep < CARRY_DEGREE:
        return
    keys = key_list(task, task.export - polls * shape.sram_bytes)
    smallest = int(polls == 1 and not task.recording.scenario.declares_flows)
    columns, writes = task.hashed(shape.shallow, degree), degree * task.packets
    first, upper, lower = found = np.zeros((3, task.flows))
    for epoch in task.epochs(polls):
        amounts = np.bincount(task.recording.rows[epoch], task.weights[epoch])
        active, flows = np.flatnonzero(amounts), keys.during(epoch)
        loads = added_up(columns[active], amounts[active], shape.shallow)
        counters = through_second_layer(loads, shape, int(task.seed_for("carries")))
        found[:, flows] += bounds(counters, columns[flows], smallest)
        writes += CARRY_DEGREE * int((loads >> shape.bits).sum())
    exported = polls * shape.sram_bytes + keys.export_bytes
    costs = Costs(shape.sram_bytes, writes, exported, polls, keys.ring_bytes)
    readings = {"first bound": first, "last bound": upper, "middle": (upper + lower) / 2}
    for name, estimates in readings.items():
        yield Attempt(name, estimates, costs, np.array_equal(upper, lower))


def added_up(columns: Ints, amounts: Floats | Ints, cells: int) -> Ints:
    """Counters (cells,) after adding each of `amounts` (n,) to its `columns` (n, d)."""
    return np.bincount(columns.ravel(), amounts.repeat(columns.shape[1]), cells).astype(np.int64)


def through_second_layer(loads: Ints, shape: Layers, seed: int) -> Ints:
    """Store the shallow counters' `loads` (shallow,) in the braid, and decode them again."""
    carried = np.flatnonzero(loads >> shape.bits)  # the status bits
    names = np.zeros((len(carried), KEY_WORDS), np.uint64)
    names[:, 0] = carried
    columns = Wiring(shape.deep, CARRY_DEGREE, seed).columns(names)
    deep = added_up(columns, loads[carried] >> shape.bits, shape.deep)
    _, carries, _ = bounds(deep.clip(max=(1 << shape.deep_bits) - 1), columns, 1)
    decoded = loads & ((1 << shape.bits) - 1)
    decoded[carried] += carries << shape.bits
    return decoded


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
