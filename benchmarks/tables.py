"""Counting flow records, against the same sum in DuckDB as whole processes, and peak memory."""

import json
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import duckdb

from benchmarks.harness import Target, best_seconds
from benchmarks.traces import WHALEWATCH, output, peak_mebibytes

RECORDS, FLOWS = 1_000_000, 100_000
_FORMATS = {"CSV": "csv", "JSON lines": "json", "Parquet": "parquet"}
_RECORDS = """
    SELECT 1700000000 + n / 1e3 AS start, start + hash(n, 1) % 60 AS end,
        printf('10.%d.%d.%d', hash(f, 2) % 256, hash(f, 3) % 256, hash(f, 4) % 256) AS src,
        printf('172.16.%d.%d', hash(f, 5) % 256, hash(f, 6) % 256) AS dst,
        if(f % 4 = 0, 17, 6) AS proto, (1024 + hash(f, 7) % 60000)::INT AS sport,
        [443, 80, 53, 22][1 + f % 4] AS dport, (1 + hash(n, 8) % 200)::BIGINT AS packets,
        packets * (40 + hash(n, 9) % 1460)::BIGINT AS bytes
    FROM (SELECT range AS n, (hash(range) % {flows})::BIGINT AS f FROM range({records}))
"""
_PEER = """
import sys, duckdb
query = '''SELECT sum(packets) AS p, sum(bytes), src, dst, proto, sport, dport FROM '{}'
    GROUP BY ALL ORDER BY p DESC LIMIT 20'''
print([int(row[0]) for row in duckdb.sql(query.format(sys.argv[1])).fetchall()])
"""


def write_records(path: Path, records: int) -> Path:
    """In the format that the path's suffix names."""
    duckdb.sql(f"COPY ({_RECORDS.format(flows=FLOWS, records=records)}) TO '{path}'")
    return path


def _against_duckdb(name: str, path: Path) -> Target:
    ours, peer = (*WHALEWATCH, "count", path, "--json"), (sys.executable, "-c", _PEER, path)
    largest = [flow["packets"] for flow in json.loads(output(*ours))["flows"]]
    assert largest == json.loads(output(*peer).splitlines()[-1]), "DuckDB finds other sums"
    own, theirs = best_seconds(lambda: output(*ours), lambda: output(*peer))
    detail = f"{own:.2f} s against {theirs:.2f} s"
    return Target(f"count, {name}, time over DuckDB's", own / theirs, at_most=4, detail=detail)


def measure() -> Iterator[Target]:
    for name, suffix in _FORMATS.items():
        with tempfile.TemporaryDirectory() as folder:
            path = write_records(Path(folder, f"records.{suffix}"), RECORDS)
            yield _against_duckdb(name, path)
            once = peak_mebibytes("count", path)
            tenfold = peak_mebibytes("count", write_records(path, 10 * RECORDS))
            detail = f"{tenfold:.0f} MiB against {once:.0f} MiB"
            yield Target(
                f"peak memory, tenfold {name}", tenfold / once, at_most=1.25, detail=detail
            )
