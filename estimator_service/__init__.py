"""Estimators that recover flow rates from counters, and the service that runs them.

The names below and `estimator_service.tracking` are public; other modules may change.
"""

from estimator_service.decoding import estimate_rates
from estimator_service.decoding.rates import Rates
from estimator_service.estimators import Result, estimate

__all__ = ["Rates", "Result", "estimate", "estimate_rates"]
