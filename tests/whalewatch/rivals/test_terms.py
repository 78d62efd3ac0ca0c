"""The terms on which every rival takes part."""

import numpy as np
import pytest

from tests.whalewatch.rivals.tasks import FLOWS, IPV4, IPV6, everyone, task_of, zipf_stream
from whalewatch.evaluation.compare.plan import not_installed
from whalewatch.evaluation.rivals import RIVALS

SELF_CONTAINED = {"heavykeeper", "space-saving", "datasketches", "sample-and-hold"}

every_rival = pytest.mark.parametrize("name", [n for n in RIVALS if not not_installed([n])])


@every_rival
@pytest.mark.parametrize("budget", [64, 300, 4099])
@pytest.mark.parametrize(("keys", "width"), [(IPV4, 32), (IPV6, 13)], ids=["ipv4", "ipv6"])
def test_every_setting_keeps_to_the_budget(name, budget, keys, width):
    attempts = list(
        RIVALS[name].attempts(task_of(zipf_stream(2000), budget, keys=keys, width=width))
    )
    assert attempts or budget < 4099
    assert len({attempt.settings for attempt in attempts}) == len(attempts)
    for attempt in attempts:
        assert attempt.sram_bytes <= budget
        assert name in ("sampling", "datasketches") or attempt.sram_bytes > budget - 45
        assert len(set(attempt.flows)) == len(attempt.packets) and (attempt.packets >= 0).all()


@every_rival
def test_a_rival_names_only_flows_whose_keys_it_stores_or_pays_to_export(name):
    task = task_of(zipf_stream(2000), 400, keys=IPV6)
    sampled = task.recording.rows[task.sampled]
    for attempt in RIVALS[name].attempts(task):
        if name in SELF_CONTAINED:
            assert attempt.key_export == 0 and (37 + 4) * len(attempt.flows) <= attempt.sram_bytes
        else:
            assert attempt.key_export >= 37 * len(sampled) and set(attempt.flows) == set(sampled)


@every_rival
def test_with_ample_memory_and_every_key_some_setting_is_exact(name):
    task = task_of(zipf_stream(2000), 1 << 16, one_in=1, top=FLOWS)
    exact = task.recording.truth.packets
    assert any((everyone(attempt) == exact).all() for attempt in RIVALS[name].attempts(task))


@every_rival
def test_a_rival_says_rightly_whether_the_seed_matters(name):
    tasks = [task_of(zipf_stream(2000), 256, seed=seed) for seed in (1, 1, 2)]
    first, again, other = ([everyone(a) for a in RIVALS[name].attempts(task)] for task in tasks)
    assert np.array_equal(first, again)
    assert np.array_equal(first, other) != RIVALS[name].random


def test_mixed_keys_are_charged_at_their_mean_size():
    task = task_of([0], 1000, keys=np.concatenate([IPV4[:300], IPV6[:100]]))
    assert (task.entries(), task.table_bytes(43)) == (43, 43 * (19 + 4))
