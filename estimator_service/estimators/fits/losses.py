"""How badly expected counts fit the observed ones. All arrays have shape (m,)."""

from dataclasses import dataclass

import numpy as np

from whale_base.arrays import Floats
from whale_base.kernels import kernel


@kernel
def log_ratio(y: Floats, mean: Floats) -> float:
    """Σ y·log(y / mean) − y, which with Σ mean added is half the Poisson deviance."""
    logs = counts = 0.0
    for j in range(len(y)):
        if y[j] > 0:
            logs += y[j] * np.log(y[j] / mean[j])
            counts += y[j]
    return logs - counts


@dataclass(frozen=True, eq=False)
class SquaredLoss:
    """½ Σ weight·(mean − target)²."""

    target: Floats
    weight: Floats

    def value(self, mean: Floats) -> float:
        return float(self.weight @ (mean - self.target) ** 2) / 2

    def slope(self, mean: Floats) -> Floats:
        return self.weight * (mean - self.target)

    def curvature(self, mean: Floats, expected_slope: Floats) -> Floats:
        return self.weight


@dataclass(frozen=True, eq=False)
class PoissonLoss:
    """`log_ratio`, made smooth everywhere.

    Below `knee` a parabola stands in for the logarithm, so that a solver may start from zero.
    No optimum has y / mean above the largest cost, so a knee of y over that cost moves none.
    """

    y: Floats
    knee: Floats

    def value(self, mean: Floats) -> float:
        anchor = np.maximum(mean, self.knee)
        short = 1 - mean / anchor
        return log_ratio(self.y, anchor) + float(self.y @ (short + short**2 / 2))

    def slope(self, mean: Floats) -> Floats:
        return _poisson_slope(self.y, self.knee, mean, np.empty(len(mean)))

    def curvature(self, mean: Floats, expected_slope: Floats) -> Floats:
        return _poisson_curvature(self.y, self.knee, mean, expected_slope, np.empty(len(mean)))


@dataclass(frozen=True, eq=False)
class FlooredLoss:
    """`poisson` + ½·stiffness·Σ max(level − mean, 0)²: the augmented Lagrangian of a floor."""

    poisson: PoissonLoss
    level: Floats
    stiffness: float

    def push(self, mean: Floats) -> Floats:
        """The floor's Lagrange multipliers, as estimated at `mean`."""
        return self.stiffness * np.maximum(self.level - mean, 0)

    def value(self, mean: Floats) -> float:
        return self.poisson.value(mean) + float((self.push(mean) ** 2).sum()) / 2 / self.stiffness

    def slope(self, mean: Floats) -> Floats:
        return self.poisson.slope(mean) - self.push(mean)

    def curvature(self, mean: Floats, expected_slope: Floats) -> Floats:
        smooth = self.poisson.curvature(mean, self.poisson.slope(mean))
        # Above the level, a counter at zero has no curvature; it is lent a little.
        lent = 1e-4 * self.level / np.maximum(mean, self.level)
        return smooth + self.stiffness * np.where(mean <= self.level, 1.0, lent)


@kernel
def _poisson_slope(y: Floats, knee: Floats, mean: Floats, out: Floats) -> Floats:
    for j in range(len(y)):
        anchor = max(mean[j], knee[j])
        out[j] = y[j] / anchor * (mean[j] / anchor - 2)
    return out


@kernel
def _poisson_curvature(
    y: Floats, knee: Floats, mean: Floats, expected_slope: Floats, out: Floats
) -> Floats:
    """The primal-dual form of y / mean², which needs fewer steps from afar."""
    for j in range(len(y)):
        anchor = max(mean[j], knee[j])
        ratio = y[j] / anchor
        out[j] = min(max(-expected_slope[j], 0.3 * ratio), 3 * ratio) / anchor
    return out
