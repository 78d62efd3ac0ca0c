"""Each name means one thing, and the names that were released still work."""

import re
from collections import defaultdict
from importlib import import_module

import pytest

from tests.test_docs import PACKAGES, ROOT

RELEASED = {
    "counter_hw": "Bank BankSpec Device FlowKey InputError MismatchError Snapshot Window Wiring "
    "pack_keys",
    "counter_hw.wire": "MAX_BYTES VERSION VersionError decode encode",
    "router_sim": "Bank Change Churn Fault Flow Keys Link Router Scenario TraceFiles Whales "
    "Zipf load",
    "router_sim.traces": "KeyChoice Tally Trace TraceOptions looks_like_trace open_trace",
    "estimator_service": "Rates Result estimate estimate_rates",
    "estimator_service.tracking": "Change Tracker",
}


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for file in (file for package in PACKAGES for file in (ROOT / package).rglob("*.py")):
        for name in re.findall(r"^class ([A-Z]\w*)", file.read_text("utf-8"), re.M):
            homes[name].append(str(file.relative_to(ROOT)))
    assert {name: files for name, files in homes.items() if len(files) > 1} == {}


@pytest.mark.parametrize("name", RELEASED)
def test_released_names_can_be_imported(name):
    module = import_module(name)
    assert set(RELEASED[name].split()) <= set(module.__all__) & set(dir(module))
