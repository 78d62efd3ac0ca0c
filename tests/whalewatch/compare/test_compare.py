import csv
import json
import sys
from contextlib import nullcontext
from statistics import fmean, stdev
from unittest.mock import patch

import pytest
from scapy.layers.inet import IP, UDP
from scapy.utils import PcapWriter

from router_sim import load
from tests.whalewatch.command import call
from whalewatch.evaluation.compare.contest import run_contest
from whalewatch.evaluation.compare.plan import METHODS, Plan, not_installed
from whalewatch.evaluation.recording import record
from whalewatch.evaluation.rivals import RIVALS
from whalewatch.evaluation.rivals.task import Task
from whalewatch.evaluation.scoring import score

SAMPLE = load("replay").trace.files[0]
INSTALLED = [name for name in METHODS if not not_installed([name])]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def compare(*arguments, status=0, figure=False):
    """Run the command; the figure, which is slow, is drawn only where asked for."""
    with nullcontext() if figure else patch("whalewatch.evaluation.compare.chart.draw"):
        return call("compare", "--workers", 1, "--seeds", 2, *arguments, status=status)


def results(*arguments):
    return json.loads(compare(*arguments, "--json").out)


def capture(path, ports, start=0):
    with PcapWriter(str(path), linktype=101) as writer:
        writer.write_header(None)
        for second, port in enumerate(ports, start):
            packet = IP(src="10.0.0.1", dst="10.0.0.2") / UDP(sport=port, dport=9)
            packet.time = second
            writer.write(packet)
    return path


def test_it_writes_a_table_and_a_figure_and_names_each_winner(tmp_path):
    printed = compare(
        SAMPLE, "--budgets", "2K,512", "--top", 20, "--out", "new/folder", figure=True
    ).out
    with (tmp_path / "new/folder/compare.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["method"], row["budget_bytes"]) for row in rows] == [
        (method, budget) for method in INSTALLED for budget in ("512", "2048")
    ]
    assert (tmp_path / "new/folder/compare.png").read_bytes().startswith(b"\x89PNG")
    for budget, name in (("512", "512 B"), ("2048", "2 KiB")):
        field = [row for row in rows if row["budget_bytes"] == budget]
        best = min(field, key=lambda row: float(row["error"]))
        (line,) = (line for line in printed.splitlines() if line.startswith(name))
        assert (
            f"{float(best['error']):.4f} ± {float(best['error_sd']):.4f} {best['method']}" in line
        )
        assert f"*{float(best['error']):.4f}" in printed


@pytest.mark.parametrize(
    ("entry", "method", "mode"), [("bayes", "bayes", "full"), ("pmle-sliced", "pmle", "sliced")]
)
def test_our_rows_are_what_run_gives_on_each_seed(entry, method, mode):
    (row,) = results(SAMPLE, "--budgets", "1K", "--methods", entry, "--seed", 5)["rows"]
    flags = ["--method", method, "--mode", mode, "--counters", 256, "--latch", 100, "--json"]
    runs = [json.loads(call("run", SAMPLE, *flags, "--seed", seed).out) for seed in (5, 6)]
    errors = [run["error"]["top_error"] for run in runs]
    assert (row["error"], row["error_sd"]) == pytest.approx((fmean(errors), stdev(errors)))
    assert row["recall"] == pytest.approx(fmean(run["error"]["recall"] for run in runs))
    assert row["export_bytes"] == round(fmean(run["export_bytes"] for run in runs))
    assert row["sram_bytes"] == runs[0]["sram_bytes"]
    assert row["writes_per_packet"] == pytest.approx(runs[0]["writes_per_packet"], rel=0.15)


@pytest.mark.parametrize("name", ["count-min", "heavykeeper", "sampled-table"])
def test_a_rival_gets_the_setting_of_least_mean_error(name):
    recording = record(load(SAMPLE))
    scores = {}
    for seed in (0, 1, 2):
        for attempt in RIVALS[name].attempts(Task(recording, 1024, 32, 30, seed)):
            scored = score(recording.keys[attempt.flows], attempt.packets, recording.truth, 30)
            scores.setdefault(attempt.settings, []).append(scored)
    (row,) = run_contest(recording, Plan((name,), (1024,), (0, 1, 2), top=30), workers=1)
    means = {settings: fmean(s.top_error for s in own) for settings, own in scores.items()}
    assert row.error == pytest.approx(min(means.values())) == means[row.settings]
    assert row.recall == pytest.approx(fmean(s.recall for s in scores[row.settings]))


def test_those_who_use_our_keys_pay_what_we_pay():
    names = "direct,count-min,count-sketch,heavykeeper-keys,sampling,space-saving"
    rows = results(SAMPLE, "--budgets", "1K", "--methods", names)["rows"]
    keys = {row["method"]: row["export_bytes"] - row["sram_bytes"] for row in rows}
    assert keys.pop("space-saving") == 0
    assert set(keys.values()) == {keys["direct"]} and keys["direct"] > 5000


def test_declared_flows_are_the_key_list():
    found = results("paper", "--duration", 2, "--budgets", "4K", "--methods", "direct,count-min")
    assert [row["export_bytes"] for row in found["rows"]] == [4096 + 13 * 5000] * 2
    assert found["rows"][0]["settings"] == "full, 1024 counters, degree 8"


def test_several_tiny_files_under_a_coarser_key(tmp_path):
    files = capture(tmp_path / "a", [1, 1, 2]), capture(tmp_path / "b", [3, 1], start=5)
    found = results(*files, "--budgets", "1K", "--key", "src,sport", "--key-sampling", 1)
    assert (found["packets"], found["top"]) == (5, 3)
    assert {"bayes", "sampling", "space-saving"} <= set(found["winners"][0]["methods"])
    (sampling,) = (row for row in found["rows"] if row["method"] == "sampling")
    assert sampling["export_bytes"] == 5 * (4 + 2)


def test_with_one_budget_every_method_has_a_mark():
    with patch("matplotlib.figure.Figure.savefig", autospec=True) as save:
        compare(SAMPLE, "--budgets", "1K", "--methods", "sampling,count-min", figure=True)
    lines = save.call_args.args[0].axes[0].lines
    assert len(lines) == 2 and all(line.get_marker() for line in lines)


def test_an_empty_trace_has_no_winner(tmp_path):
    printed = compare(capture(tmp_path / "empty", []), "--budgets", "64", figure=True).out
    assert "no winner" in printed and "*" not in printed


def test_it_says_when_large_flows_are_likely_to_go_unsampled(tmp_path):
    flags = (capture(tmp_path / "a", [1, 1, 2]), "--budgets", "1K", "--methods", "sampling")
    assert "never sees 37.5% of these flows" in compare(*flags, "--key-sampling", 2).out
    assert "never sees" not in compare(*flags, "--key-sampling", 1).out


def test_a_budget_too_small_for_a_rival_leaves_a_gap():
    pytest.importorskip("datasketches")
    printed = compare(SAMPLE, "--budgets", "64", "--methods", "sampling,datasketches").out
    assert ["datasketches", "-"] in [line.split() for line in printed.splitlines()]
    refused = compare(SAMPLE, "--budgets", "64", "--methods", "datasketches", status=2)
    assert "64 bytes are too few for datasketches" in refused.err


def test_datasketches_is_skipped_with_a_note_where_it_is_absent(monkeypatch):
    monkeypatch.setitem(sys.modules, "datasketches", None)
    out, err = compare(SAMPLE, "--budgets", "1K", "--methods", "sampling,datasketches", "--json")
    assert json.loads(out)["skipped"] == ["datasketches"] and "pip install datasketches" in err
    assert "pip install" in compare(SAMPLE, "--methods", "datasketches", status=2).err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--budgets", "4Q"], "sizes such as 512, 4K or 1M, not '4Q'"),
        (["--budgets", "1K,,2K"], "not ''"),
        (["--budgets", "63"], "from 64 to 1,048,576 bytes"),
        (["--budgets", "2M"], "from 64 to 1,048,576 bytes"),
        (["--budgets", ",".join(map(str, range(64, 100)))], "at most 32 sizes"),
        (["--methods", "countmin"], "did you mean 'count-min'?"),
        (["--width", 8], "--width must be at least 13"),
        (["--out", SAMPLE], "cannot write"),
    ],
)
def test_mistakes_get_one_message(flags, message):
    out, err = compare(SAMPLE, *flags, status=2)
    assert message in err and err.count("\n") == 1 and not out
