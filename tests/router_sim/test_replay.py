from router_sim import Router, load


def test_a_replay_tells_flows_apart_after_its_reader_forgets_their_keys(monkeypatch, tmp_path):
    monkeypatch.setattr("router_sim.traffic.replay._MAX_RECENT", 10)
    rows = [f"{n / 10},10.0.0.{n % 250},10.0.1.1,{400 + n % 250}" for n in range(500)]
    (tmp_path / "flows.csv").write_text("\n".join(["time,src,dst,packets", *rows]))
    router = Router(load(tmp_path / "flows.csv"))
    list(router.snapshots())
    assert router.flows.counts.tolist() == [2 * (400 + n) for n in range(250)]
