"""Small tasks for the rivals' tests."""

import numpy as np
from hypothesis import strategies as st

from counter_hw import FlowKey, pack_keys
from router_sim import Flow, Keys, Scenario
from router_sim.truth import Truth
from whale_base.draws import draw, unit
from whalewatch.evaluation.recording import Recording
from whalewatch.evaluation.rivals.task import Task

FLOWS = 400
AMPLE = 10**7
IPV4 = pack_keys(FlowKey("10.0.0.1", "10.0.0.2", 6, 443, port) for port in range(FLOWS))
IPV6 = pack_keys(FlowKey("2001:db8::1", "2001:db8::2", 6, 443, port) for port in range(FLOWS))

streams = st.builds(
    lambda packets, seed: np.random.default_rng(seed).zipf(1.3, packets) % 30,
    st.integers(0, 400),
    st.integers(0, 1000),
)
units = st.sampled_from(["packets", "bytes"])


def zipf_stream(packets=20_000, seed=0):
    weights = 1 / np.arange(1, FLOWS + 1) ** 1.2
    return np.random.default_rng(seed).choice(FLOWS, packets, p=weights / weights.sum())


def task_of(stream, budget, export=AMPLE, *, unit="packets", seed=0, declared=False, keys=IPV4):
    """A task on packets of the flows in `stream`, whose lengths do not depend on the seed."""
    rows = np.array(stream, np.int32)
    lengths = np.random.default_rng(0).choice(np.int32([40, 300, 1500]), len(rows))
    sizes = np.bincount(rows, lengths, len(keys)).astype(np.int64)
    truth = Truth(1.0, keys, np.bincount(rows, minlength=len(keys)), None, sizes)
    scenario = Scenario(sources=[Flow(rate=1)], keys=Keys(sampling=None if declared else 4))
    times, polled = np.linspace(0, 1, len(rows), endpoint=False), np.array([len(rows)])
    recording = Recording(
        scenario, truth, times, rows, polled, lengths=lengths if unit == "bytes" else None
    )
    return Task(recording, budget, export, 32, 10, seed)


def epochs_of(task, polls):
    """For each poll, the position, flow and weight of each packet since the last."""
    packets = list(zip(range(task.packets), task.recording.rows.tolist(), task.weights.tolist()))  # noqa: B905
    return [
        packets[len(packets) * k // polls : len(packets) * (k + 1) // polls] for k in range(polls)
    ]


def chance_at(task, purpose, position):
    return unit(np.uint64(draw(task.seed_for(purpose), position)))


def readings(attempts):
    return {attempt.reading: attempt for attempt in attempts}


def nonzero(amounts):
    return {int(flow): amounts[flow] for flow in np.flatnonzero(amounts)}
