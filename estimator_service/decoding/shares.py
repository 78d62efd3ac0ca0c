"""What groups of flows sent, including their flows that the device never named."""

from dataclasses import dataclass, replace

import numpy as np

from flow_data.selection import Groups
from whale_base.arrays import Floats

_Z = 1.96


@dataclass(frozen=True, eq=False)
class Shares:
    """Each named flow's part in any group that holds it. All arrays have shape (n,).

    A share stands for the flow and for the unnamed flows like it. It is a poor estimate of the
    flow itself, but unbiased, so shares add up to good estimates of groups.
    """

    amounts: Floats
    variances: Floats
    """Of the shares' errors, which are taken to be independent."""
    least: Floats
    """What each flow surely sent."""
    step: float = 0.0
    """The amount that one more named flow would add: how finely unnamed traffic is seen."""
    total_variance: float | None = None
    """The sum of all `variances`, once the shares are made to add up to an exact total."""

    def adding_up_to(self, total: float) -> "Shares":
        """Spread what the shares lack of an exact total, or exceed it by, over the least sure."""
        amounts = np.maximum(self.amounts, self.least)
        slack = amounts - self.least
        gap, variance = total - float(amounts.sum()), float(self.variances.sum())
        if variance > 0:
            slack = np.maximum(slack + gap * self.variances / variance, 0)
        room = total - float(self.least.sum())
        if slack.sum() > 0 and room >= 0:
            slack *= room / slack.sum()
        return replace(self, amounts=self.least + slack, total_variance=variance or None)

    def of(self, groups: Groups) -> "Shares":
        """The shares of some groups."""
        amounts, variances, least = map(groups.sums, (self.amounts, self.variances, self.least))
        return replace(self, amounts=amounts, variances=variances, least=least)

    def intervals(self) -> tuple[Floats, Floats]:
        """The ends of each share's 95% interval, which leans upwards as a Poisson count's does."""
        variances = self.variances
        if self.total_variance:  # a group that holds all the doubt is as exact as the total
            variances = variances * np.maximum(1 - variances / self.total_variance, 0)
        reach = _Z * np.sqrt(variances)
        lean = np.minimum(self.step, np.sqrt(variances))
        low = np.maximum(self.amounts - reach + lean * (_Z / 2) ** 2, self.least)
        return np.minimum(low, self.amounts), self.amounts + reach + lean * (1 + (_Z / 2) ** 2)
