"""How many packets a flow sent in stays too short to be sure of a name.

Each such packet had one chance in `ONE_IN` to get its stay named, so a flow with m of them shows
about a Poisson count of named short stays, of mean m / `ONE_IN`. That says little about one flow.
But flows with a like number of surely counted packets have a like m, so the prior of m is fitted to
each such class, by expectation maximisation on a grid.
"""

import numpy as np

from counter_hw.cache.layout import ONE_IN, SURE_COUNT
from whale_base.arrays import Floats

_MANY = 32
"""From so many named short stays on, the prior no longer matters."""
_ROUNDS = 50
_TAIL = 0.015
"""Left out at each end of a 95% interval: less than 2.5%, as the prior is only an estimate."""
_GRID = np.unique(np.rint(np.r_[0, np.geomspace(1, 2 * _MANY * ONE_IN, 96)]))
_STAYS = np.arange(_MANY + 1)[:, None]
_FACTORIALS = np.maximum(_STAYS, 1.0).cumprod(axis=0)  # SciPy would take longer to import
_LIKELIHOODS = (_GRID / ONE_IN) ** _STAYS * np.exp(-_GRID / ONE_IN) / _FACTORIALS
# One imagined flow in each class, with little or nothing missed, keeps small classes modest.
_GUESS = np.r_[0.15, np.diff(_GRID) / (1 + _GRID[1:] / SURE_COUNT) ** 2 / SURE_COUNT]
_GUESS /= _GUESS.sum()


def in_short_stays(sure: Floats, stays: Floats) -> tuple[Floats, Floats, Floats]:
    """For flows with `sure` packets and so many short `stays`: a low, best and high value."""
    classes, capped = np.frexp(sure)[1], np.minimum(stays, _MANY).astype(np.int64)
    cells, count = classes * len(_STAYS) + capped, int(classes.max(initial=0)) + 1
    flows = np.bincount(cells, minlength=count * len(_STAYS)).reshape(count, -1)
    # A flow with no sure packets is known only if one of its short stays was named.
    noticed = np.ones((count, len(_GRID)))
    noticed[0, 1:] = 1 - _LIKELIHOODS[0, 1:]
    priors = np.tile(_GUESS, (count, 1))
    for _ in range(_ROUNDS):
        weights = priors / noticed
        priors = weights * (flows / (weights @ _LIKELIHOODS.T) @ _LIKELIHOODS) + _GUESS
    posteriors = (priors / noticed)[:, None] * _LIKELIHOODS
    # The median with these weights has the least relative error.
    relative = posteriors / (_GRID + 0.75 * 2.0 ** np.arange(count)[:, None, None])
    tables = (
        _quantile(posteriors, _TAIL),
        _quantile(relative, 0.5),
        _quantile(posteriors, 1 - _TAIL),
    )
    many = np.flatnonzero(stays >= _MANY)
    low, best, high = (table.ravel()[cells] for table in tables)
    for end, deviations in ((low, -1), (best, 0), (high, 1)):
        end[many] = ONE_IN * (np.sqrt(stays[many] + max(deviations, 0)) + deviations) ** 2
    return np.minimum(low, best), best, high


def _quantile(masses: Floats, share: float) -> Floats:
    below = masses.cumsum(axis=-1)
    values: Floats = _GRID[(below < share * below[..., -1:]).sum(axis=-1)]
    return values
