import numpy as np
import pytest

from tests.whalewatch.rivals.tasks import task_of, zipf_stream
from whalewatch.evaluation.rivals.frequent_items import frequent_items

datasketches = pytest.importorskip("datasketches")


@pytest.mark.parametrize("unit", ["packets", "bytes"])
def test_it_brackets_the_truth_within_its_published_error(unit):
    task = task_of(zipf_stream(), 1000, unit=unit)
    upper, lower, middle = (attempt.amounts for attempt in frequent_items(task, 1))
    exact, listed = task.recording.amounts, upper > 0
    assert 24 <= listed.sum() <= 48
    assert (lower <= exact).all() and (exact <= upper)[listed].all()
    assert 0 < np.abs(middle - exact)[listed].max() <= 3.5 / 64 * task.total / 2


def test_it_is_charged_for_every_purge():
    stream, sketch, offsets = zipf_stream(3000), datasketches.frequent_items_sketch(4), {0}
    for flow in stream.tolist():
        sketch.update(flow)
        offsets.add(sketch.get_upper_bound(-1))
    assert len(offsets) > 100
    costs = next(frequent_items(task_of(stream, 200), 1)).costs
    assert (costs.writes, costs.sram_bytes) == (3000 + 12 * (len(offsets) - 1), 12 * 114 / 8)
