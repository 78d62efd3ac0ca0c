"""That an exporter sampled is said wherever its counts end up."""

from tests.flow_data.traces.dialects import goflow2, lines
from tests.system.processes import eventually, whalewatch


def test_the_services_replies_say_that_intervals_leave_out_the_exporters_sampling(tmp_path):
    (path := tmp_path / "flows").write_text(lines(goflow2(packets=100, bytes=9000)))
    with (
        whalewatch("router", path, "--speed", "0") as router,
        whalewatch("serve", "--router", router.url, "--db", tmp_path / "history") as service,
    ):
        eventually(lambda: service.client.get("/v1/rates").json().get("flows"))
        warnings = service.client.get("/v1/rates").json()["warnings"]
        assert any("the exporter's sampling" in warning for warning in warnings)
        assert "scaled" not in router.client.get("/v1/snapshot").json()
