"""Other flow meters, for `whalewatch compare`.

A rival is a function from a `Task` to one `Attempt` for each of its settings that fits the budget.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from whalewatch.evaluation.rivals.braids import counter_braids
from whalewatch.evaluation.rivals.frequent_items import frequent_items
from whalewatch.evaluation.rivals.heavykeeper import heavykeeper, heavykeeper_with_keys
from whalewatch.evaluation.rivals.sampling import sample_and_hold, sampled_table, sampling_alone
from whalewatch.evaluation.rivals.sketches import count_min, count_min_conservative, count_sketch
from whalewatch.evaluation.rivals.space_saving import space_saving
from whalewatch.evaluation.rivals.task import Attempt, Task


@dataclass(frozen=True)
class Rival:
    """A rival's attempts, whether a seed changes them, and the optional package it needs."""

    attempts: Callable[[Task], Iterator[Attempt]]
    random: bool = True
    package: str | None = None


RIVALS = {
    "sampling": Rival(sampling_alone),
    "count-min": Rival(count_min),
    "count-min-cu": Rival(count_min_conservative),
    "count-sketch": Rival(count_sketch),
    "counter-braids": Rival(counter_braids),
    "heavykeeper-keys": Rival(heavykeeper_with_keys),
    "heavykeeper": Rival(heavykeeper),
    "space-saving": Rival(space_saving, random=False),
    "datasketches": Rival(frequent_items, random=False, package="datasketches"),
    "sample-and-hold": Rival(sample_and_hold),
    "sampled-table": Rival(sampled_table),
}
