"""A simulated router: scenarios, Poisson traffic, trace replay and the SimPy model.

The names in `__all__` are public; other modules may change.
"""

from router_sim.router import Router
from router_sim.scenario.device import BankSettings, Fault, KeySettings, Link
from router_sim.scenario.loading import load
from router_sim.scenario.model import Scenario, TraceFiles
from router_sim.scenario.sources import Churn, Flow, PlannedChange, Whales, Zipf

# Earlier names, which other packages use for other things.
Bank, Change, Keys = BankSettings, PlannedChange, KeySettings

__all__ = [
    "Bank",
    "BankSettings",
    "Change",
    "Churn",
    "Fault",
    "Flow",
    "KeySettings",
    "Keys",
    "Link",
    "PlannedChange",
    "Router",
    "Scenario",
    "TraceFiles",
    "Whales",
    "Zipf",
    "load",
]
