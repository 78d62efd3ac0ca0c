"""Other flow meters, for `whalewatch compare`.

A rival is a function of a `Task` and its settings. It gives an `Attempt` for each way of reading
the meter, or none if those settings do not fit the budgets.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from math import inf

from whalewatch.evaluation.rivals import sketches, tables
from whalewatch.evaluation.rivals.braids import counter_braids
from whalewatch.evaluation.rivals.frequent_items import frequent_items
from whalewatch.evaluation.rivals.heavykeeper import heavykeeper, heavykeeper_with_keys
from whalewatch.evaluation.rivals.sampling import sampled_table, sampling_alone
from whalewatch.evaluation.rivals.task import Attempt

Knobs = Mapping[str, tuple[object, ...]]
"""The values of each setting, in order. The first two settings are those that interact most."""


@dataclass(frozen=True)
class Rival:
    """A meter, its settings, whether a seed changes it, and the optional package it needs."""

    attempts: Callable[..., Iterator[Attempt]]
    knobs: Knobs = field(default_factory=dict)
    random: bool = True
    package: str | None = None


_POLLS: Knobs = {"polls": (1, 2, 4, 8, 16, 32, 64, 128, 256, 1024)}
_FEW_POLLS: Knobs = {"polls": (1, 4, 16, 64, 256)}
_BITS: Knobs = {"bits": (20, 16, 12, 10, 8, 7, 6, 4)}
_DEPTH: Knobs = {"depth": (1, 2, 3, 4, 7)}
_SHORT_PRINTS = (8, 10, 12, 14, 16, 20, 24)
_TABLE: Knobs = {
    "rarity": (inf, 10, 3, 1),
    "fingerprint": (*_SHORT_PRINTS, "key"),
    **_BITS,
    "ways": (4, 8, 16, 32, 64),
}
_KEEPER: Knobs = {
    **_POLLS,
    "depth": (1, 2, 3, 4),
    "base": (1.02, 1.08, 1.3),
    "fingerprint": _SHORT_PRINTS,
}
_NAMING_KEEPER: Knobs = {**_KEEPER, "threshold": (256, 64, 32, 16, 8, 4, 1), **_BITS}
_SAMPLED: Knobs = {"halvings": (0, 2, 8, 32, 128, 512), **_BITS}
_BRAIDS: Knobs = {
    **_FEW_POLLS,
    "degree": (2, 3),
    "deep_share": (0.3, 0.15, 0.08, 0.04),
    "spare_bits": (-2, -1, 0, 1, 2, 5),
}

RIVALS = {
    "sampling": Rival(sampling_alone),
    "count-min": Rival(sketches.count_min, {**_POLLS, **_DEPTH, **_BITS}),
    "count-min-cu": Rival(sketches.count_min_conservative, {**_POLLS, **_DEPTH}),
    "count-sketch": Rival(sketches.count_sketch, {**_POLLS, **_DEPTH, **_BITS}),
    "counter-braids": Rival(counter_braids, _BRAIDS),
    "heavykeeper": Rival(heavykeeper, {**_KEEPER, "heap_share": (0.85, 0.6, 0.4, 0.2, 0.1)}),
    "heavykeeper-keys": Rival(heavykeeper_with_keys, _NAMING_KEEPER),
    "heavykeeper-samples": Rival(
        heavykeeper_with_keys, {"sampled_below": (1, 2, 4, 8, 16, 64, 256), **_NAMING_KEEPER}
    ),
    "datasketches": Rival(frequent_items, _POLLS, random=False, package="datasketches"),
    "space-saving": Rival(tables.space_saving, {**_POLLS, **_TABLE}),
    "sample-and-hold": Rival(
        tables.sample_and_hold, {"oversampling": (1, 2, 4, 8, 16, 64, inf), **_POLLS, **_TABLE}
    ),
    "sampled-table": Rival(sampled_table, _SAMPLED),
    "sampled-fingerprints": Rival(sampled_table, {**_SAMPLED, "fingerprint": _SHORT_PRINTS}),
    "netflow": Rival(tables.netflow, {"evict": ("smallest", "oldest"), **_POLLS, **_TABLE}),
    "elastic": Rival(
        tables.elastic,
        {
            "votes": (0.125, 0.25, 0.5, 1, 2, 4, 8, 16, 32, 64),
            **_POLLS,
            "light": (0, 2, 12),
            **_TABLE,
        },
    ),
    "waving": Rival(tables.waving, {"waves": (0, 0.25, 1, 2), **_POLLS, **_TABLE}),
}
