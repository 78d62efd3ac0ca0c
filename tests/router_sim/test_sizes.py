"""Packet sizes in scenarios, and the banks that count them."""

import numpy as np
import pytest
from scipy import stats

from counter_hw import InputError
from router_sim import BankSettings, Flow, PlannedChange, Router, Scenario, Zipf, load
from router_sim.scenario.overrides import override

FLOW = '[[sources]]\nkind = "flow"\nrate = 5\n'


def mixed(sized=True, unit="both"):
    sizes = [1500, "imix", {64: 3, 9000: 1}] if sized else [None] * 3
    sources = [
        Zipf(name="z", flows=20, rate=4000, src=f"10.0.0.{n}", **{"size": size} if size else {})
        for n, size in enumerate(sizes)
    ]
    sources[1:] = [source.model_copy(update={"name": None}) for source in sources[1:]]
    ramp = PlannedChange(at=1, source="z", action="ramp", rate=100, seconds=1)
    return Scenario(duration=3, sources=sources, timeline=[ramp], banks=[BankSettings(unit=unit)])


def run(scenario, **settings):
    batches = []
    router = Router(scenario, tap=batches.append, **settings)
    *_, last = router.snapshots()
    return router, last, batches


def test_each_source_draws_from_its_own_mix_and_the_bank_holds_their_sum():
    router, last, batches = run(mixed())
    lengths = np.concatenate([batch.lengths for batch in batches])
    origins = np.concatenate([batch.keys[:, 1] & 0xFF for batch in batches])
    for origin, mix in enumerate([{1500: 1}, {40: 7, 576: 4, 1500: 1}, {64: 3, 9000: 1}]):
        values, counts = np.unique(lengths[origins == origin], return_counts=True)
        assert values.tolist() == list(mix)
        expected = counts.sum() * np.array([*mix.values()]) / sum(mix.values())
        assert len(mix) == 1 or stats.chisquare(counts, expected).pvalue > 1e-3
    assert last.banks["full-bytes"].total == 4 * lengths.sum() == 4 * router.truth().bytes.sum()


def test_sizes_move_no_packet_and_do_not_depend_on_batches():
    plain, sized, in_pieces = run(mixed(False)), run(mixed()), run(mixed(), batch=97)
    assert list(plain[1].banks) == ["full"] and plain[0].truth().bytes is None
    assert np.array_equal(plain[1].banks["full"].counters, sized[1].banks["full"].counters)
    assert np.array_equal(sized[0].truth().bytes, in_pieces[0].truth().bytes)


@pytest.mark.parametrize(
    ("name", "packets", "largest"), [("paper", 8052, 1997), ("backbone", 209961, 15456)]
)
def test_a_scenario_gives_the_packets_that_it_gave_before_it_had_sizes(name, packets, largest):
    truth = run(override(load(name), duration=2, unit="both"))[0].truth()
    assert (truth.packets.sum(), truth.packets.max()) == (packets, largest)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("size = 10", "line 4: sources.1..size: expected IP bytes from 20 to 65535"),
        ("size = 1500.5", "expected IP bytes"),
        ('size = "jumbo"', "not 'jumbo'"),
        ("size = [64, 1500]", "a mix such as"),
        ("size = { 64 = 0 }", "weight of 64 must be a number above 0"),
        ("size = { 64 = true }", "weight of 64"),
        ("size = {}", "1 to 256 lengths"),
        ('[[banks]]\nunit = "bytes"', "line 1: sources.1.: it has no bytes to count"),
        ('[[banks]]\nunit = "both"\n[[banks]]\nname = "full-bytes"', "each with its own name"),
    ],
)
def test_a_mistake_names_its_place(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(FLOW + text)
    with pytest.raises(InputError, match=message):
        load(tmp_path / "bad.toml")


def test_a_table_without_bytes_says_so_or_goes_without_the_bank(tmp_path):
    (tmp_path / "flows.csv").write_text("time,src,dst,packets\n0,10.0.0.1,10.0.0.2,5\n")
    scenario = load(tmp_path / "flows.csv")
    assert list(Router(override(scenario, unit="both")).specs) == ["full"]
    with pytest.raises(InputError, match=r"flows\.csv has no bytes"):
        Router(override(scenario, unit="bytes"))


def test_asking_for_a_unit_keeps_the_banks_that_count_it_or_converts_all():
    banks = [BankSettings(mode="scatter"), BankSettings(unit="both")]
    scenario = Scenario(sources=[Flow(rate=1, size=100)], banks=banks)
    assert list(override(scenario, unit="packets").bank_specs()) == ["scatter", "full"]
    assert list(override(scenario, unit="bytes").bank_specs()) == ["full-bytes"]
    assert list(override(scenario, mode="scatter", unit="bytes").bank_specs()) == ["scatter-bytes"]
