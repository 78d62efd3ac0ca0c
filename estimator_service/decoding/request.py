"""What a decoder is asked."""

from dataclasses import dataclass

from estimator_service.estimators import Options
from flow_data.keys import Keys
from flow_data.units import Unit


@dataclass(frozen=True, eq=False)
class Request:
    """A bank, with a method that reads it and a unit that it counts; see `choose_bank`."""

    bank: str
    method: str
    unit: Unit
    options: Options
    also: Keys | None = None
    """Flows to estimate even if the window does not name them, as far as the bank can."""
