"""What a decoder gives: an estimate for each flow of a window."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from estimator_service.report import FlowRate, RatesReport
from flow_data.keys import FlowKey, Keys
from whale_base.arrays import Floats, Ints, largest_rows


@dataclass(frozen=True, eq=False)
class Rates:
    """Estimated packets of every candidate flow in `seconds` observed from `start` to `end`.

    `packets`, `low` and `high` have shape (n,), in the order of `keys`.
    """

    method: str
    bank: str
    start: float
    end: float
    seconds: float
    total_packets: float
    keys: Keys
    packets: Floats
    low: Floats | None = None
    high: Floats | None = None
    converged: bool = True
    warnings: tuple[str, ...] = ()
    details: Mapping[str, object] = field(default_factory=dict)

    def largest(self, top: int = 0) -> Ints:
        """Rows of the `top` largest flows that are above zero (0 means all), largest first."""
        return largest_rows(self.packets, top)

    def flow(self, row: int) -> FlowRate:
        """The estimate for `keys[row]`."""
        key = FlowKey.unpack(self.keys[row])
        packets = float(self.packets[row])
        low, high = (
            None if bound is None else float(bound[row]) / self.seconds
            for bound in (self.low, self.high)
        )
        rate = packets / self.seconds
        return FlowRate(id=key.id, key=key, packets=packets, rate=rate, low=low, high=high)

    def report(self, top: int = 0) -> RatesReport:
        """The `top` largest flows (0 means all), with the rest of the total as "other"."""
        rows = self.largest(top)
        return RatesReport(
            method=self.method,
            bank=self.bank,
            start=self.start,
            end=self.end,
            coverage=min(round(self.seconds / (self.end - self.start), 9), 1.0),
            total_rate=self.total_packets / self.seconds,
            other_rate=max(self.total_packets - self.packets[rows].sum(), 0.0) / self.seconds,
            converged=self.converged,
            warnings=list(self.warnings),
            details=dict(self.details),
            flows=[self.flow(row) for row in rows],
        )
