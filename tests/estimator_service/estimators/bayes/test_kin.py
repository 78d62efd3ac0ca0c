import numpy as np
import pytest

from counter_hw import FlowKey, Wiring, pack_keys
from estimator_service import estimate
from estimator_service.estimators.methods.bayes.kin import Kin
from flow_data.table import KeyTable
from tests.estimator_service.estimators.bayes.traffic import trial
from tests.estimator_service.rig import crowd

CONNECTIONS = 2500
SERVERS = 25


def connection_keys():
    """Each connection's request, then each one's reply."""
    ends = [(f"10.1.{c // 250}.{c % 250}", f"10.2.0.{c % SERVERS}") for c in range(CONNECTIONS)]
    requests = [FlowKey(client, server, 6, 40_000, 443) for client, server in ends]
    return pack_keys(
        requests + [FlowKey(server, client, 6, 443, 40_000) for client, server in ends]
    )


KEYS = connection_keys()


def related_sizes(rng):
    typical = np.exp(rng.uniform(1, 5, SERVERS))[np.arange(CONNECTIONS) % SERVERS]
    requests = typical * rng.lognormal(0, 0.5, CONNECTIONS)
    return np.ceil(np.concatenate((requests, 1.7 * requests))).astype(np.int64)


def blind(found):
    """The estimate from the same counts, given as a matrix that tells nothing of the keys."""
    samples, bank = found.window.samples, found.window.banks["bank"]
    evidence = {"samples": samples.counts, "sample_probability": samples.probability}
    noise = "none" if bank.spec.mode == "full" else "poisson"
    per_count = bank.spec.packets_per_count
    matrix = bank.spec.wiring.matrix(samples.keys)
    options = {"noise": noise, "background": True, "packets_per_count": per_count, **evidence}
    return estimate(matrix, bank.counts, "bayes", **options).x * per_count


def error(found, packets):
    exact = dict(zip(map(bytes, KEYS), found.truth.packets, strict=True))
    return np.abs(packets - [exact[bytes(key)] for key in found.rates.keys]).sum()


def test_replies_and_families_are_found():
    kin = Kin(KEYS[:-1], Wiring(64, 4))
    assert kin.replies[0] == CONNECTIONS and kin.replies[CONNECTIONS] == 0
    assert kin.replies[CONNECTIONS - 1] == -1
    assert kin.directions()[[0, CONNECTIONS]].tolist() == [2, 0]
    assert any(family[0] == family[SERVERS] != family[1] for family in kin.families)
    lone = np.array([CONNECTIONS - 1])
    np.testing.assert_array_equal(kin.reply_counters(lone), kin.wiring.columns(KEYS[-1:]))


def test_one_way_and_coarse_keys_have_no_replies():
    assert Kin(KEYS[:CONNECTIONS], Wiring(64, 4)).replies is None
    sources = Kin(pack_keys(FlowKey(src=f"10.0.0.{host}") for host in range(99)), Wiring(64, 4))
    assert sources.replies is None and not sources.families


@pytest.mark.parametrize("mode", ["full", "scatter", "sliced"])
def test_related_keys_cut_the_error(mode):
    found = trial(0, related_sizes, mode, 1024, one_in=32, keys=KEYS)
    assert error(found, found.rates.packets) < 0.9 * error(found, blind(found))
    assert found.coverage() >= 0.88


def test_keys_that_say_nothing_of_size_do_no_harm():
    found = trial(0, lambda rng: rng.permutation(related_sizes(rng)), "full", 1024, 4, 32, KEYS)
    assert error(found, found.rates.packets) < 1.02 * error(found, blind(found))


def test_a_whale_among_tiny_kin_with_no_reply_is_not_explained_away():
    def sizes(rng):
        packets = related_sizes(rng)
        packets[::SERVERS] = 2
        packets[0] = 600
        return packets

    found = trial(0, sizes, "full", 1024, one_in=32, keys=KEYS)
    assert found.rates.low[0] <= 600 <= found.rates.high[0]
    assert found.rates.packets[0] == pytest.approx(600, rel=0.25)


@pytest.mark.parametrize("flood", [400_000, 2_000_000])
def test_a_flood_does_not_shrink_ordinary_flows_without_a_warning(flood):
    ordinary = KEYS[:400].copy()
    ordinary[:, 3] += np.arange(400, dtype=np.uint64) << np.uint64(8)  # unrelated to each other
    keys = np.concatenate([ordinary, crowd(flood, "192.0.2.80", proto=17, port=53)])
    sizes = np.append(np.geomspace(300, 10, 400).astype(np.int64), np.ones(flood, np.int64))
    rates = trial(0, lambda _: sizes, counters=1024, one_in=32, keys=keys).rates
    rows = KeyTable.of(rates.keys).find(ordinary)
    exact, rows = sizes[:400][rows >= 0], rows[rows >= 0]
    covered = np.mean((rates.low[rows] <= exact) & (exact <= rates.high[rows]))
    warned = any("as under a flood" in warning for warning in rates.warnings)
    assert warned if flood > 10**6 else covered > 0.85 and not warned
