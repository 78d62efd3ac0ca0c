"""Choosing how many keys to sample. No bank can measure a flow whose key is never sampled."""

import math

import numpy as np

from counter_hw.sampler import MAX_ONE_IN
from whalewatch.evaluation.recording import Recording
from whalewatch.evaluation.scoring import score
from whalewatch.evaluation.sizing.design import Goal

_SEEDS = 20


def choose_sampling(recording: Recording, goal: Goal) -> int | None:
    """The scenario's N, halved while missed flows matter, or doubled while sampling is enough."""
    one_in = recording.scenario.key_sampling
    if one_in is None or goal.densest is None or recording.scenario.declares_flows:
        return one_in
    one_in = _dense_enough(recording, goal, max(one_in, goal.densest), goal.densest)
    # Only bayes uses the samples' counts, so only it does as well as sampling alone.
    while goal.method == "bayes" and 2 * one_in <= MAX_ONE_IN:
        seeds = range(recording.scenario.seed, recording.scenario.seed + _SEEDS)
        if any(sampling_error(recording, 2 * one_in, s, goal.top) > goal.error for s in seeds):
            break
        one_in *= 2
    return one_in


def too_few_keys(recording: Recording, goal: Goal, one_in: int | None) -> list[str]:
    """A sentence on the flows that are never sampled, and the remedy, if they matter."""
    if one_in is None or (enough := _dense_enough(recording, goal, one_in)) == one_in:
        return []
    missed = recording.miss_chances(one_in, goal.top)
    return [
        f"Sampling 1 in {one_in} never sees {missed.mean():.1%} of the {len(missed)} largest "
        f"flows on average, and no bank can measure those. Try --key-sampling {enough}, a smaller "
        "--top or longer traffic."
    ]


def _dense_enough(recording: Recording, goal: Goal, one_in: int, densest: int = 1) -> int:
    """Halve N until, even with bad luck, missed flows cause at most half of the goal's error."""
    while one_in > densest:
        chances = recording.miss_chances(one_in, goal.top)
        unlucky = chances.sum() + 3 * math.sqrt((chances * (1 - chances)).sum())
        if unlucky / len(chances) <= goal.error / 2:
            break
        one_in = max(one_in // 2, densest)
    return one_in


def sampling_error(recording: Recording, one_in: int, seed: int, top: int) -> float:
    """The error of scaling up the samples, with no bank at all."""
    chosen = recording.sampled(one_in, seed)
    lengths = None if recording.lengths is None else recording.lengths[chosen]
    amounts = one_in * np.bincount(recording.rows[chosen], lengths, len(recording.keys)).astype(
        float
    )
    return score(recording.keys, amounts, recording.truth, top, recording.unit).top_error
