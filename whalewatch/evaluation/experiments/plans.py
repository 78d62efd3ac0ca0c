"""Which trials each experiment runs, at its quick and its full size."""

from itertools import product

from whale_base.errors import InputError, unknown
from whalewatch.evaluation.experiments.trials import RouterTrial, SparseTrial, Trial

NAMES = ("sparse", "whales", "updates")

_COUNTERS = (100, 300, 500, 700, 1000, 1500, 2200, 2700, 3300, 4300, 5500, 8000, 12_000, 20_000)
_WHALES = (10, 20, 30, 45, 60, 80, 100, 125, 150)
_UPDATES = (10, 20, 40, 60, 80, 100, 150, 200)
_FLOWS, _BANK = 5000, 800


def plan(name: str, full: bool, seed: int, trials: int | None = None) -> list[Trial]:
    """Every trial of an experiment. A trial's draws depend only on its own fields."""
    if name == "sparse":
        shrink = 1 if full else 10
        sizes = [m // shrink for m in (_COUNTERS if full else _COUNTERS[1::2])]
        repeats = range(trials or (10 if full else 3))
        return [
            SparseTrial(100_000 // shrink, k // shrink, intensity, m, seed, trial)
            for intensity, k, m, trial in product((10**4, 10**5), (100, 500, 1000), sizes, repeats)
        ]
    every, repeats = 1 if full else 2, range(trials or (30 if full else 3))
    if name == "whales":
        return [
            RouterTrial(_FLOWS, _BANK, alpha, k, 40, seed, trial)
            for alpha, k, trial in product((1.0, 1.5, 2.0), _WHALES[::every], repeats)
        ]
    if name == "updates":
        return [
            RouterTrial(_FLOWS, _BANK, 1.0, 30, updates, seed, trial)
            for updates, trial in product(_UPDATES if full else (10, 40, 100, 200), repeats)
        ]
    raise InputError(unknown("experiment", name, NAMES))
