"""The engine: from chunks of rows to one-way flow records that count each packet once."""

from collections.abc import Iterator

import numpy as np

from flow_data import fields, layout
from flow_data.traces.batch import Batch
from flow_data.traces.options import TraceOptions
from flow_data.traces.sweep_state import SweepState
from flow_data.traces.tables.amounts import Echo, read_amounts, sampling_rates
from flow_data.traces.tables.cells import columns, values
from flow_data.traces.tables.flows import read_keys
from flow_data.traces.tables.periods import PeriodReader
from flow_data.traces.tables.repeats import MOST_FLOWS, Memory
from flow_data.traces.tables.rows import Chunk, Doubts, Rows
from flow_data.traces.tables.suspicions import only_grows
from flow_data.traces.tables.tunnels import Tunnels, may_be_tunnels
from whale_base.arrays import Floats, Ints, Mask

_MOST_SUSPECTS = 1 << 16
_VAGUE = 'rows that lack a protocol or ports, counted under "any" (--key pair needs neither)'
_LOST = "SKIPDATA rows, which stand for records that AWS lost"
_TUNNELS = "tunnels, whose contents may be listed too (--filter can leave them out)"
_AS_IT_STANDS = "--no-dedup counts every record"
_TOTALS = "records that repeat a running total, of which only the increase is counted"
_REPORTED = "records of traffic that another reporter gave too"


class RecordReader:
    """Reads the chunks of one file."""

    def __init__(
        self, options: TraceOptions, state: SweepState, doubts: Doubts, timed: bool
    ) -> None:
        self._options, self._state, self._doubts = options, state, doubts
        self._notes = doubts.notes
        self.periods = PeriodReader(state.calendar if timed else None, self._notes.warn)
        self._echo, self._tunnels = Echo(options, self._notes), Tunnels(state.tunnels)
        self.counted = 0
        """The rows that have given a record."""

    def read(self, chunk: Chunk) -> Iterator[Batch]:
        rows = Rows(chunk, self._doubts)
        self._choose_rows(rows)
        keys, listed = read_keys(rows)
        amounts = read_amounts(rows, fields.is_ipv6(keys), listed)
        rates = self._rates(rows, amounts.packets, amounts.bytes)
        proto = fields.number(keys, "proto")
        self._echo.silence(rows, amounts, (proto == 1) | (proto == 58))
        starts, spans = self.periods.periods(rows)
        rows.doubt(keys[:, 4] & (layout.NO_PROTO | layout.NO_SPORT | layout.NO_DPORT) != 0, _VAGUE)
        if rows.layout.dialect.opens_tunnels:
            rows.doubt(may_be_tunnels(keys), _TUNNELS)
        rows.close()
        self.counted += int(np.count_nonzero(rows.live))

        row, back = np.divmod(np.flatnonzero(((amounts.packets > 0) & rows.live).T), 2)
        sizes = np.column_stack([amounts.packets[back, row], spans[row]])
        records = Batch(starts[row], keys.take(row, axis=0), sizes, amounts.bytes[back, row])
        if len(replies := np.flatnonzero(back)):
            records.keys[replies] = fields.turned_round(records.keys[replies])
        once = self._options.dedup is not False
        if once and rows.layout.flow_records and self.counted - len(rows) < _MOST_SUSPECTS:
            self._suspect_totals(rows, records, bool(amounts.running.any()))
        if once and amounts.running.any():
            self._keep_increases(rows, records, row, amounts.running)
        if rates is not None:
            records = records.scaled(rates[row])
        if once and rows.layout.has("reporter"):
            self._keep_unreported(rows, records, row)
        passing = records.packets > 0
        if once and rows.layout.has("id"):
            held = np.flatnonzero(self._tunnels.candidates(rows, keys)[row] & passing)
            ids = columns.as_text(rows[rows.layout["id"][0]].take(row[held]))
            self._tunnels.hold(records[held], ids.to_pylist())
            passing[held] = False
        yield records if passing.all() else records[np.flatnonzero(passing)]
        if self._state.live or self._tunnels.full:
            yield from self.release()

    def release(self) -> list[Batch]:
        """The records that were held back."""
        free, repeated = self._tunnels.release()
        self._notes.skip("duplicate", repeated)
        if repeated:
            self._notes.warn(
                f"tunnels are left out where their contents are listed; {_AS_IT_STANDS}"
            )
        return free

    def _choose_rows(self, rows: Rows) -> None:
        for column in rows.layout["status"]:
            rows.doubt(columns.among(rows[column], ["SKIPDATA"]), _LOST)
        for column in rows.layout["kind"]:
            rows.skip(~columns.among(rows[column], rows.layout.dialect.kinds), "other_event")

    def _rates(self, rows: Rows, packets: Ints, sizes: Ints) -> Floats | None:
        """What to multiply each row's counts by, if the table says and the user does not."""
        if rows.layout.dialect.sampled:
            self._notes.sampled(rows.layout.dialect.sampled)
        for column in rows.layout["scaled"]:
            if (columns.decimals(rows[column])[0] > 0).any():
                self._notes.sampled("its collector has scaled up counts that were sampled")
        if not rows.layout.has("sampling"):
            return None
        rates, name = sampling_rates(rows), rows.layout["sampling"][0].name
        if not (rates[rows.live] > 1).any():
            return None
        if self._options.sampling_rate is not None:
            self._notes.sampled(f"the sampling rate in {name!r} is not applied")
            return None
        self._notes.sampled(
            f"counts are multiplied by the sampling rate in {name!r} "
            "(if they already were, give --sampling-rate 1)"
        )
        rows.reject(
            (packets.max(axis=0) * rates > values.MOST_PACKETS)
            | (sizes.max(axis=0) * rates > values.MOST_BYTES),
            "its counts are too large to multiply by its sampling rate",
        )
        return rates

    def _suspect_totals(self, rows: Rows, records: Batch, running: bool) -> None:
        """Totals that belong to a start time would be summed if the exporter moved that on."""
        layout = rows.layout
        name = (layout["packets"] or layout["both_ways"])[0].name
        by_start = bool(layout["connection"]) and set(layout["connection"]) <= set(layout["time"])
        if (by_start or not running) and only_grows(records, same_start=not running):
            self._notes.warn(
                f"{name!r} only grows from one record of a flow to the next; if it is a running "
                "total, give --columns "
                + ("connection=" if running else "packets=NAME:total,connection=START")
            )

    def _keep_increases(self, rows: Rows, records: Batch, row: Ints, running: Mask) -> None:
        names = [rows[c] for role in ("connection", "reporter") for c in rows.layout[role]]
        memory, before = self._memory("totals"), records.packets.copy()
        memory.keep_increases(records, columns.digests(names, len(rows))[row], running[row])
        self._account(rows, row, before - records.packets, memory, f"{_TOTALS} ({_AS_IT_STANDS})")

    def _keep_unreported(self, rows: Rows, records: Batch, row: Ints) -> None:
        names = columns.digests([rows[column] for column in rows.layout["reporter"]], len(rows))
        before = records.packets.copy()
        told = self._options.dedup or "reporter" in self._options.columns
        if told or rows.layout.dialect.reporters_repeat:
            memory = self._memory("reporters")
            memory.keep_unreported(records, names[row])
            kind = f"{_REPORTED}, which is counted once ({_AS_IT_STANDS})"
            self._account(rows, row, before - records.packets, memory, kind)
        else:
            trial = records[np.arange(len(records))]  # a copy
            self._memory("suspects", _MOST_SUSPECTS).keep_unreported(trial, names[row])
            kind = f"{_REPORTED}, perhaps the same packets (--dedup counts them once)"
            rows.doubt(np.bincount(row, before > trial.packets, len(rows)) > 0, kind)

    def _memory(self, name: str, most: int = MOST_FLOWS) -> Memory:
        if name not in self._state.memories:
            self._state.memories[name] = Memory(most)
        return self._state.memories[name]

    def _account(self, rows: Rows, row: Ints, repeated: Ints, memory: Memory, kind: str) -> None:
        self._notes.skip("duplicate", max(int(repeated.sum()), 0))
        rows.doubt(np.bincount(row, repeated > 0, len(rows)) > 0, kind)
        if memory.forgot and self._doubts.counts[kind]:
            self._notes.warn(
                f"past {MOST_FLOWS:,} flows, repeats of the smaller ones may be missed"
            )
