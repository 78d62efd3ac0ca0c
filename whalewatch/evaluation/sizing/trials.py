"""Measuring one bank on one seed, as `whalewatch run` would."""

from dataclasses import dataclass

from router_sim.scenario.device import BankSettings
from whalewatch.evaluation.recording import Recording, decode, record
from whalewatch.evaluation.scoring import score
from whalewatch.evaluation.sizing.design import Goal
from whalewatch.evaluation.sizing.keys import sampling_error


@dataclass(frozen=True)
class Job:
    """A bank and a seed. With `new_traffic`, synthetic traffic is drawn anew from the seed."""

    goal: Goal
    bank: BankSettings
    one_in: int | None
    seed: int
    new_traffic: bool = False


@dataclass(frozen=True)
class Trial:
    """How a job went. `wrapped` means that a counter wrapped unseen between two polls."""

    seed: int
    met: bool
    error: float
    recall: float
    export_bytes: int
    wrapped: bool
    converged: bool
    sampling_error: float | None


def run_trial(job: Job, recording: Recording) -> Trial:
    """Count, decode and score."""
    scenario, goal = recording.scenario, job.goal
    if job.new_traffic and scenario.trace is None and job.seed != scenario.seed:
        recording = record(scenario.model_copy(update={"seed": job.seed}))
    window = recording.window(job.bank, job.one_in, job.seed)
    rates = decode(window, goal.method)
    scored = score(rates.keys, rates.amounts, recording.truth, goal.top, rates.unit)
    wrapped = bool(window.banks[rates.bank].losses())
    return Trial(
        job.seed,
        scored.top_error <= goal.error and not wrapped,
        scored.top_error,
        scored.recall,
        window.export_bytes(rates.bank),
        wrapped,
        rates.converged,
        None if job.one_in is None else sampling_error(recording, job.one_in, job.seed, goal.top),
    )
