"""The total of all flows, read from the counters' sum."""

from estimator_service.estimators.graph import Graph
from whale_base.arrays import Floats

_TAIL = 0.025


def estimate_total(graph: Graph, y: Floats, x: Floats, poisson: bool) -> dict[str, float] | None:
    """The expected total, background included, with an exact 95% Poisson interval (Garwood's).

    With Poisson counters, their sum is one Poisson count. With exact ones it is d times such a
    count, that of the packets. Uneven degrees widen the interval to hold for any mix of flows.
    """
    from scipy.special import gammaincinv  # slow to import

    degrees = graph.degrees[graph.degrees > 0]
    if len(degrees) == 0:
        return None
    counted, least, most = float(y.sum()), float(degrees.min()), float(degrees.max())
    typical = float(graph.degrees @ x / x.sum()) if least < most and x.any() else most
    fewest, greatest = (counted, counted) if poisson else (counted / most, counted / least)
    low = float(gammaincinv(fewest, _TAIL)) if counted > 0 else 0.0
    high = float(gammaincinv(greatest + 1, 1 - _TAIL))
    if poisson:
        low, high = low / most, high / least
    return {"estimate": counted / typical, "low": low, "high": high}
