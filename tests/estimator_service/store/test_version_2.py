"""Every later release must open this history whole.

In second t of ten, three hosts sent 100, 20·t and 30 packets of 100, 200 and 500 bytes to one
other. Keys had no source port. A full bank of each unit, a scatter bank of bytes and a cache of
both counted them, and every key was sampled.
"""

import gzip
from pathlib import Path

import pytest

from tests.estimator_service.rig import by_id

IDS = [f"{host}-192.0.2.1-6-any-443" for host in ("10.0.0.0", "10.0.0.1", "10.0.1.4")]
SENT = {"packets": [1000, 1100, 300], "bytes": [100_000, 220_000, 150_000]}


@pytest.fixture
def rig(make_rig, tmp_path):
    stored = Path(__file__).with_name("history-v2.db.gz").read_bytes()
    (tmp_path / "history.db").write_bytes(gzip.decompress(stored))
    return make_rig()


def test_a_stored_version_2_history_opens_whole(rig):
    banks = {"packets": ["full", "cache"], "bytes": ["full-bytes", "scatter-bytes", "cache"]}
    for unit, names in banks.items():
        for bank in names:
            whole = rig.json("/v1/rates", router="old", last=1000, unit=unit, bank=bank)
            assert by_id(whole, unit) == pytest.approx(dict(zip(IDS, SENT[unit], strict=True)))
    fourth = rig.json("/v1/rates", router="old", start=3, end=4, unit="bytes")
    assert by_id(fourth)[IDS[1]] == 16_000
    assert rig.router(1)["key"] == "src,dst,proto,dport"
    [alert] = rig.json("/v1/alerts")["alerts"]
    assert (alert["subject"], alert["unit"]) == ("any-192.0.2.1-any-any-any", "bytes")
    assert alert["rate"] == pytest.approx(29_000)
