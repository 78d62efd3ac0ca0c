"""Small tasks for the rivals' tests."""

import numpy as np
from hypothesis import strategies as st

from counter_hw import FlowKey, pack_keys
from router_sim import Flow, Keys, Scenario
from router_sim.truth import Truth
from whalewatch.evaluation.recording import Recording
from whalewatch.evaluation.rivals.task import Task

FLOWS = 400
ENTRY = 17  # an IPv4 5-tuple and a 32-bit counter
IPV4 = pack_keys(FlowKey("10.0.0.1", "10.0.0.2", 6, 443, port) for port in range(FLOWS))
IPV6 = pack_keys(FlowKey("2001:db8::1", "2001:db8::2", 6, 443, port) for port in range(FLOWS))

streams = st.lists(st.integers(0, 25) | st.integers(0, 3), max_size=300)


def zipf_stream(packets=20_000, seed=0):
    weights = 1 / np.arange(1, FLOWS + 1) ** 1.2
    return np.random.default_rng(seed).choice(FLOWS, packets, p=weights / weights.sum())


def task_of(stream, budget, *, seed=0, one_in=4, top=10, keys=IPV4, width=32):
    """A task on packets of the flows in `stream`. With `one_in=None` the flows are declared."""
    rows = np.array(stream, np.int32)
    truth = Truth(1.0, keys, np.bincount(rows, minlength=len(keys)))
    scenario = Scenario(sources=[Flow(rate=1)], keys=Keys(sampling=one_in))
    times = np.linspace(0, 1, len(rows), endpoint=False)
    recording = Recording(scenario, truth, times, rows, np.array([len(rows)]))
    return Task(recording, budget, width, top, seed)


def attempt_of(rival, task, settings):
    (found,) = (attempt for attempt in rival(task) if attempt.settings == settings)
    return found


def as_dict(attempt):
    return dict(zip(attempt.flows.tolist(), attempt.packets.tolist(), strict=True))


def everyone(attempt):
    """An attempt's estimate for every flow."""
    return np.bincount(attempt.flows, attempt.packets, FLOWS)
