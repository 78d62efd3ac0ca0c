"""Finding a rival's best settings without trying them all."""

from collections.abc import Callable, Iterable
from itertools import product
from math import inf

from whalewatch.evaluation.rivals import Knobs

Setting = tuple[object, ...]
"""A value for each knob."""
Error = Callable[[Setting], float]
"""Infinite where a setting does not fit. It is asked more than once about each."""


def phrases(knobs: Knobs, setting: Setting) -> list[str]:
    """Each knob's name and value."""
    return [f"{name} {value}" for name, value in zip(knobs, setting, strict=True)]


def parse(knobs: Knobs, text: str) -> Setting:
    """The setting whose `phrases` a text lists, with commas between."""
    said = text.split(", ")
    return tuple(next(v for v in values if f"{name} {v}" in said) for name, values in knobs.items())


def tune(knobs: Knobs, error: Error) -> Setting:
    """Start at the best of a coarse grid over the first two knobs, with the others in the middle.

    A first knob of words chooses between designs, and each is tuned apart. If nothing near the
    start fits, start again from each knob's first value, which asks the least of the budgets.
    """
    ranges = list(knobs.values())
    if ranges and len(ranges[0]) > 1 and isinstance(ranges[0][0], str):
        designs = ({**knobs, next(iter(knobs)): (word,)} for word in ranges[0])
        return min((tune(design, error) for design in designs), key=error)
    grid = [[values[len(values) * third // 3] for third in range(3)] for values in ranges[:2]]
    middle = [values[len(values) // 2] for values in ranges[2:]]
    best = descend(knobs, min(((*two, *middle) for two in product(*grid)), key=error), error, knobs)
    if error(best) == inf:
        best = descend(knobs, tuple(values[0] for values in ranges), error, knobs)
    return best


def descend(knobs: Knobs, start: Setting, error: Error, turned: Iterable[str]) -> Setting:
    """Turn each knob of `turned` each way while the error does not rise, until none lowers it."""
    best, last = start, None
    while best != last and error(best) > 0:
        last = best
        for knob, (name, values) in enumerate(knobs.items()):
            at, before, after = values.index(best[knob]), best[:knob], best[knob + 1 :]
            for onward in (values[:at][::-1], values[at + 1 :]) if name in turned else ():
                for setting in ((*before, value, *after) for value in onward):
                    if error(setting) > error(best):
                        break
                    best = min(best, setting, key=error)
    return best
