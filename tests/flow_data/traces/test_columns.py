"""Reading by columns: the quick paths against the plain ones, long files, Parquet and pipes."""

import gzip
import io
import json
import os
import subprocess
import sys
import threading
from collections import Counter
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from flow_data.keys import FlowKey
from flow_data.traces import open_trace
from flow_data.traces.tables.cells import columns, values
from tests.flow_data.traces.captures import FRAME4, pcap
from tests.flow_data.traces.dialects import DIALECTS, ONE_WAY, goflow2, lines
from tests.flow_data.traces.exports import A, B
from whale_base.errors import InputError

NEAR_ADDRESSES = st.lists(st.sampled_from([*"019aFg:.", "::", "255", "256", "ffff", "1:2:3:"]))
ADDRESSES = st.ip_addresses().flatmap(lambda a: st.sampled_from([str(a), a.exploded.upper()]))


@settings(deadline=None)
@given(st.lists(ADDRESSES | NEAR_ADDRESSES.map("".join), min_size=1))
def test_a_column_of_addresses_reads_as_its_cells_do(texts):
    for text, found in zip(texts, columns.addresses(pa.array(texts)).T.tolist(), strict=True):
        try:
            expected = values.address(text) or (-1,)
        except ValueError:
            expected = (columns.BAD,)
        assert found[0] == expected[0]
        assert found[0] < 0 or [word % 2**64 for word in found[1:3]] == list(expected[1:3])


@settings(deadline=None)
@given(st.lists(st.text("0019 .,-e", max_size=22), min_size=1))
def test_a_column_of_counts_reads_as_its_cells_do(texts):
    cells = pa.array(texts)
    quick = columns.whole_numbers(cells, values.count, values.MOST_PACKETS)
    assert quick.tolist() == columns.by_text(cells, values.count).tolist()


def _records(count):
    for n in range(count):
        src = str(ip_address(2**24 + n % 977 if n % 5 else 2**125 + n % 311))
        yield {"src": src, "dst": B if n % 5 else "::2", "packets": n % 7 + 1, "note": "x" * 40}


def _expected(records):
    flows = Counter()
    for record in records:
        flows[FlowKey(record["src"], record["dst"])] += record["packets"]
    return flows


def _counted(path):
    trace = open_trace([path])
    table = trace.count()
    flows = dict(zip(map(FlowKey.unpack, table.keys), table.counts.tolist(), strict=True))
    return flows, "\n".join(trace.tally.warnings)


@pytest.mark.parametrize(
    ("row", "odd"),
    [
        ("{src},{dst},{packets},{note}", f"{A},{B},many,x"),
        ('"{src}","{dst}",{packets},"a, b"', f"{A},{B}"),
        ("{src},{dst},{packets},{note}", f'{A},{B},"1,x'),
        ("  {src}  {dst} {packets}  {note} ", f"{A} {B} -1 x"),
        ('{{"src":"{src}","dst":"{dst}","packets":{packets},"note":"{note}"}}', '{"src":1,}'),
        ('{{"src":"{src}","dst":"{dst}","packets":{packets}}}', '{"src":"x","dst":"y"}'),
        ('{{\n "src":"{src}","dst":"{dst}",\n "packets":{packets}}},', '{"src":"x","dst":"y"},'),
    ],
)
def test_a_bad_row_far_into_a_long_file_is_named_by_its_line(save, row, odd):
    records = list(_records(6000))
    header = "" if "{{" in row else row.format(**{name: name for name in records[0]}) + "\n"
    before, after = (
        "".join(row.format(**r) + "\n" for r in part) for part in (records[:-900], records[-900:])
    )
    flows, warnings = _counted(save(header + before + odd + "\n" + after))
    assert flows == _expected(records)
    assert f"malformed: 1 (first at line {(header + before).count(chr(10)) + 1:,}" in warnings


def test_quoted_cells_may_span_lines_and_blocks(save):
    records = list(_records(4000))
    rows = "".join('{src},{dst},"{note}\n\n{note}",{packets}\n'.format(**r) for r in records)
    flows, warnings = _counted(save("src,dst,note,packets\n" + rows))
    assert flows == _expected(records) and "malformed" not in warnings


def test_a_field_may_first_come_or_change_its_type_far_into_a_json_file(save):
    records = list(_records(6000))
    last = {"src": A, "dst": B, "packets": "4", "sampling_rate": 5}
    flows, _ = _counted(save(lines(*records, last)))
    assert flows == _expected([*records, last | {"packets": 20}])


@pytest.mark.parametrize("indent", [None, 1])
def test_a_wrapper_of_any_size_is_read_as_it_comes_even_if_cut_off(save, indent):
    records = list(_records(11_000))
    text = json.dumps({"count": 9, "page": {"n": 1, "rows": records}, "more": []}, indent=indent)
    assert _counted(save(text))[0] == _expected(records)
    flows, warnings = _counted(save(text[: text.rindex('"packets"')]))
    assert flows == _expected(records[:-1]) and "cut off" in warnings


def _parquet(**fields):
    parquet.write_table(pa.table(fields), file := io.BytesIO(), row_group_size=1)
    return file.getvalue()


@pytest.mark.parametrize(
    "spell",
    [
        lambda a: pa.array([a] * 2).dictionary_encode(),
        lambda a: pa.array([a] * 2, pa.large_string()),
        lambda a: pa.array([int(ip_address(a))] * 2, pa.uint32()),
        lambda a: pa.array([ip_address(f"::ffff:{a}").packed] * 2, pa.binary(16)),
    ],
    ids=["dictionary", "text", "number", "binary"],
)
def test_parquet_of_any_types(read, spell):
    start = datetime(2024, 3, 9, 16, tzinfo=UTC)
    file = _parquet(
        src=spell(A),
        dst=spell(B),
        l4=[{"proto": 6, "sport": 51000, "dport": 443, "flags": [1, 2]}] * 2,
        start=[start, start + timedelta(seconds=6)],
        duration=[None, timedelta(seconds=2)],
        packets=[10.0, 20.0],
        bytes=pa.array([1000, 2000], pa.uint64()),
    )
    for content in (file, gzip.compress(file)):
        result = read(content)
        assert (result.amounts, result.times[-1]) == (ONE_WAY, 8)


def test_parquet_names_a_bad_row_and_is_refused_if_damaged(read):
    file = _parquet(src=[A, A, "x"], dst=[B] * 3)
    assert "first at row 3" in read(file).warnings
    with pytest.raises(InputError, match="Parquet file that is damaged"):
        read(file[:-9])


@pytest.mark.parametrize(
    "message", [lines(goflow2()), DIALECTS["pmacct, csv"][0], DIALECTS["sflowtool -l"][0]]
)
def test_records_on_a_pipe_are_delivered_as_they_come(tmp_path, message):
    os.mkfifo(pipe := tmp_path / "pipe")
    delivered, in_time = threading.Semaphore(0), []

    def write():
        with pipe.open("w", buffering=1) as file:
            for _ in range(3):
                file.write(message)
                in_time.append(delivered.acquire(timeout=60))

    threading.Thread(target=write, daemon=True).start()
    sums = []
    for records in open_trace([pipe]).records():
        sums.append((records.packets.sum(), records.bytes.sum()))
        delivered.release()
    assert sums == [(30, 3000)] * 3 and in_time == [True] * 3


def test_a_capture_is_read_without_loading_arrow(save):
    program = "import sys, flow_data.traces as t; t.open_trace(sys.argv[1]).count(); "
    program += "sys.exit('pyarrow' in sys.modules)"
    subprocess.run([sys.executable, "-c", program, save(pcap([FRAME4]))], check=True)
