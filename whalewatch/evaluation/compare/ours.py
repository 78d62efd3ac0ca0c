"""Whalewatch's own entries in a comparison. They run at their defaults, and never see the truth."""

from counter_hw.shared.spec import SharedMode
from router_sim.scenario.device import BankSettings
from whalewatch.evaluation.recording import Recording, decode
from whalewatch.evaluation.rivals.task import Attempt, Costs, Task
from whalewatch.evaluation.scoring import aligned

OURS: dict[str, tuple[str, SharedMode]] = {
    "bayes": ("bayes", "full"),
    "pmle": ("pmle", "full"),
    "direct": ("direct", "full"),
    "ssmp": ("ssmp", "full"),
    "bayes-scatter": ("bayes", "scatter"),
    "pmle-sliced": ("pmle", "sliced"),
}
"""Each entry's estimator, and the mode of its bank."""


def attempt(method: str, task: Task) -> Attempt:
    """Shared counters, read once, at the degree that the scenario gives their mode."""
    estimator, mode = OURS[method]
    recording = task.recording
    scenario = recording.scenario
    counters = task.budget * 8 // task.width
    like = next((bank for bank in scenario.banks if bank.mode == mode), scenario.banks[0])
    degree = min(like.degree, counters)
    bank = BankSettings(name=mode, mode=mode, counters=counters, degree=degree, width=task.width)
    window = recording.window(bank, scenario.key_sampling, task.seed, read_once=True)
    rates = decode(window, estimator)
    sram, ring = window.sram_bytes(mode), 0
    if scenario.key_sampling:
        sampled = recording.sampled(scenario.key_sampling, task.seed)
        ring = task.ring_bytes(len(sampled) * task.sample_size, sampled)
    writes = round(window.specs[mode].writes_per_packet * task.packets)
    costs = Costs(sram, writes, window.export_bytes(mode), 1, ring)
    amounts = aligned(rates.keys, rates.amounts, recording.truth)
    return Attempt(f"{mode}, {counters} counters, degree {degree}", amounts, costs, rates.converged)


def key_export(recording: Recording, seed: int) -> int:
    """What the keys that shared counters need cost to export, sampled or declared."""
    bank = BankSettings(name="idle", counters=1, degree=1, width=64)
    window = recording.window(bank, recording.scenario.key_sampling, seed, read_once=True)
    return window.export_bytes("idle") - window.sram_bytes("idle")
