"""What every estimator returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from estimator_service.estimators.readings import Readings
from whale_base.arrays import Floats


@dataclass(frozen=True, eq=False)
class Result:
    """An estimate of x, shape (n,), in E[y] = F @ x, and how far to trust it."""

    x: Floats
    converged: bool
    iterations: int
    objective: float | None = None
    gap: float | None = None
    """A bound on how far `objective` is above its minimum, where the method has one."""
    low: Floats | None = None
    high: Floats | None = None
    """With `low`, a 95% interval for each x, where the method has one."""
    background: float = 0.0
    """The mean count in a counter that comes from flows outside F."""
    warnings: tuple[str, ...] = ()
    """Reasons to distrust the estimate, a sentence each."""
    details: Mapping[str, object] = field(default_factory=dict)
    """What else the method found, as values that JSON can hold."""
    readings: Readings | None = field(default=None, repr=False)
    """Of the part of each x that was not sampled, where the method has them. Not public."""
