import gzip
import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from tests.flow_data.traces.captures import CASES, FRAME4, FRAME6, KEY4, KEY6, TUNNELLED, pcap
from whale_base.errors import InputError
from whalewatch.cli import build_app

CAPTURE = pcap([FRAME6, FRAME4, FRAME4, CASES["arp"][1], FRAME4])


@pytest.fixture
def count(tmp_path):
    def count(content, *flags):
        (tmp_path / "trace").write_bytes(content)
        arguments = ["count", str(tmp_path / "trace"), *flags]
        return CliRunner().invoke(build_app(("count",)), arguments, catch_exceptions=False).stdout

    return count


def test_json_lists_flows_largest_first(count):
    report = json.loads(count(CAPTURE, "--json", "--top", "0"))
    assert (report["frames"], report["packets"], report["skipped"]) == (5, 4, {"not_ip": 1})
    assert [(flow["key"], flow["packets"]) for flow in report["flows"]] == [
        (vars(KEY4), 3),
        (vars(KEY6), 1),
    ]
    top = json.loads(count(CAPTURE, "--json", "--top", "1"))
    assert (top["distinct_flows"], top["flows"]) == (2, report["flows"][:1])


def test_equal_flows_come_in_one_order(count):
    one, other = pcap([FRAME4, FRAME6]), pcap([FRAME6, FRAME4])
    assert count(one, "--top", "1") == count(other, "--top", "1")


def test_text_gives_the_totals_and_the_shares(count):
    lines = count(CAPTURE).splitlines()
    assert lines[0] == "5 frames: 4 IP packets in 2 flows, 1 skipped as not_ip; 168 bytes"
    assert lines[4].split()[-3:] == ["3", "120", "75.0%"]
    assert count(pcap([])) == "0 frames: 0 IP packets in 0 flows; 0 bytes\n"


def test_key_and_columns_reach_the_reader(count):
    table = b"a,b,n\n10.0.0.1,10.0.0.9,2\n10.0.0.2,10.0.0.9,3\n"
    flags = "--columns", "src=a,dst=b", "--columns", "packets=n", "--key", "src/24", "--json"
    (flow,) = json.loads(count(table, *flags))["flows"]
    assert (flow["key"]["src"], flow["packets"]) == ("10.0.0.0/24", 5)
    with pytest.raises(InputError, match="ROLE=NAME"):
        count(table, "--columns", "a")


def test_bytes_rank_the_flows_and_are_null_where_there_are_none(count):
    table = b"src,dst,packets,bytes\n::1,::2,9,360\n::3,::4,2,3000\n"
    report = json.loads(count(table, "--json", "--unit", "bytes"))
    assert (report["bytes"], [f["bytes"] for f in report["flows"]]) == (3360, [3000, 360])
    assert [f["packets"] for f in json.loads(count(table, "--json"))["flows"]] == [9, 2]
    bare = table.replace(b"bytes", b"colour")
    report = json.loads(count(bare, "--json"))
    assert report["bytes"] is None and report["flows"][0]["bytes"] is None
    with pytest.raises(InputError, match="has no bytes"):
        count(bare, "--unit", "bytes")


def test_a_filter_sees_whole_keys_and_what_it_drops_is_accounted_for(count):
    report = json.loads(count(CAPTURE, "--json", "--key", "src", "--filter", "udp port 4002"))
    assert [(f["key"]["src"], f["bytes"]) for f in report["flows"]] == [(KEY6.src, 48)]
    assert (report["frames"], report["bytes"], report["skipped"]["filtered"]) == (5, 48, 3)
    with pytest.raises(InputError, match="cannot be answered"):
        count(b"src,dst\n::1,::2\n", "--filter", "port 80")


def test_it_says_how_a_table_was_read(count):
    table = b"ts,uid,id.orig_h,id.resp_h,orig_pkts,orig_bytes\n1,C1,::1,::2,3,50\n"
    assert "Read as Zeek conn.log: src=id.orig_h" in count(table)
    (how,) = json.loads(count(table, "--json"))["tables"]
    assert (how["dialect"], how["columns"]["packets"]) == ("zeek", "orig_pkts:total")
    assert how["unused"] == ["orig_bytes"]


def test_the_readers_flags_arrive(count):
    flags = "--inner", "--dedup", "--sampling-rate", "10", "--since", "1", "--until", "3", "--json"
    report = json.loads(count(pcap([TUNNELLED["gre"]] * 5, [0, 1, 1.001, 2, 3]), *flags))
    assert [(flow["key"], flow["packets"]) for flow in report["flows"]] == [(vars(KEY4), 20)]
    assert report["sampled"]


def test_standard_input_with_warnings_kept_off_standard_output():
    command = [sys.executable, "-m", "whalewatch", "count", "-", "--json"]
    run = subprocess.run(
        command, input=gzip.compress(CAPTURE[:-5]), capture_output=True, check=True
    )
    assert json.loads(run.stdout)["packets"] == 3
    assert run.stderr.decode().startswith("warning: standard input: the last record is cut off")
