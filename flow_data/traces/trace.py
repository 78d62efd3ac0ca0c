"""One or more files as a single stream of packets."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import astuple, replace
from itertools import chain
from pathlib import Path

import numpy as np

from flow_data.filters import Filter
from flow_data.key_choice import KeyChoice
from flow_data.packets import Packets
from flow_data.table import KeyTable
from flow_data.traces.ahead import read_ahead
from flow_data.traces.batch import NO_TIME, Batch, Records
from flow_data.traces.clock import Clock
from flow_data.traces.files import TraceFile
from flow_data.traces.formats import EmptyFileError
from flow_data.traces.options import TraceOptions
from flow_data.traces.ordering import Run, merge, sort_records
from flow_data.traces.spreading import spread
from flow_data.traces.tables.times import Calendar
from flow_data.traces.tally import Notes, Tally
from flow_data.units import MAX_LENGTH
from whale_base.errors import InputError

Progress = Callable[[int, int | None], None]
"""Takes the bytes read so far and their total, which is None for a pipe."""
_DEFAULTS = TraceOptions()
MAX_REPLAYED = 20_000_000_000
"""The most packets that tables may expand to, which take about ten minutes to simulate."""


class Trace:
    """Iterate for batches of packets, or `count` them. Files can be read again; a pipe cannot.

    `tally` accounts for what the latest read has met so far.
    """

    def __init__(
        self, paths: Sequence[str | Path], options: TraceOptions, progress: Progress | None
    ) -> None:
        if not paths:
            raise InputError("give at least one trace file")
        if [str(path) for path in paths].count("-") > 1:
            raise InputError("standard input (-) can be given only once")
        self.tally = Tally()
        self._options, self._progress = options, progress
        self._choice = KeyChoice.parse(options.key)
        self._files: list[TraceFile] = []
        for path in paths:
            try:
                self._files.append(TraceFile(path, options, self.tally))
            except EmptyFileError:
                if not self._files and path is paths[-1]:
                    raise
                Notes(str(path), self.tally).warn("it is empty")
        if not self.has_bytes and any(file.has_bytes for file in self._files):
            lacking = next(file.name for file in self._files if not file.has_bytes)
            Notes(lacking, self.tally).warn("it has no bytes, so those of other files are left out")
        self._opening_warnings = list(self.tally.warnings)
        self._read_before = False

    @property
    def piped(self) -> bool:
        """Whether any of its files is a pipe."""
        return any(file.size is None for file in self._files)

    @property
    def has_bytes(self) -> bool:
        """Whether its packets have lengths, which takes bytes in every file."""
        return all(file.has_bytes for file in self._files)

    def require_bytes(self) -> None:
        """Refuse, naming the file, unless it has bytes."""
        for file in self._files:
            if not file.has_bytes:
                raise InputError(
                    f"{file.name} has no bytes; count packets, "
                    "or name a column of IP bytes with --columns bytes=NAME"
                )

    def records(self) -> Iterator[Records]:
        """Packets and flow records as they arrive, file by file: unsorted, whole and untimed."""
        self._begin()
        for batch in read_ahead(self._untimed(self.tally), self._report):
            yield self._admit(batch)

    def __iter__(self) -> Iterator[Packets]:
        self._begin()
        return self._deliver(self.tally)

    def count(self, only: Filter | None = None) -> KeyTable:
        """Each key's exact packets and bytes. This ignores time, so records are not expanded.

        The filter sees whole keys, before they are coarsened.
        """
        table, most = KeyTable(), None
        self._begin()
        for batch in read_ahead(self._untimed(self.tally), self._report):
            if only is not None and most != KeyChoice():
                most = _finer(most, KeyChoice.finest_in(batch.keys))
            records = self._admit(batch, only)
            table.add(records.keys, records.packets, records.bytes)
        if only is not None and most is not None:
            only.require_answerable(most)
        return table

    def _untimed(self, tally: Tally) -> Generator[Batch, None, None]:
        for file in self._files:
            yield from self._batches(file, tally, None)

    def _batches(self, file: TraceFile, tally: Tally, calendar: Calendar | None) -> Iterator[Batch]:
        batches = file.batches(tally, calendar)
        return batches if self.has_bytes else (replace(batch, bytes=None) for batch in batches)

    def _admit(self, batch: Batch, only: Filter | None = None) -> Records:
        """Enter a batch in the tally, and coarsen what passes the filter."""
        if only is not None:
            passing = only.matches(batch.keys)
            Notes("", self.tally).skip("filtered", int(batch.packets[~passing].sum()))
            batch = batch[np.flatnonzero(passing)]
        records = Records(self._choice.apply(batch.keys), batch.packets, batch.bytes)
        self.tally.add(records.packets, records.bytes)
        return records

    def _begin(self) -> None:
        if self._read_before:
            self.tally = Tally(warnings=list(self._opening_warnings))
        self._read_before = True

    def _report(self) -> None:
        if self._progress is not None:
            done = sum(file.bytes_read for file in self._files)
            size = sum(file.size or 0 for file in self._files)
            self._progress(done, None if self.piped else max(done, size))

    def _deliver(self, tally: Tally) -> Iterator[Packets]:
        """Count packets as they are handed over, not as they are read ahead."""
        for packets in read_ahead(self._packets(tally), self._report):
            tally.packets += len(packets)
            tally.bytes += 0 if packets.lengths is None else int(packets.lengths.sum())
            yield packets

    def _packets(self, tally: Tally) -> Generator[Packets, None, None]:
        clock = Clock(self._options.max_gap)
        try:
            for batch in merge(self._runs(tally)):
                yield Packets(
                    clock.times(batch.stamps), self._choice.apply(batch.keys), batch.bytes
                )
        finally:
            tally.warnings += clock.warnings()

    def _runs(self, tally: Tally) -> list[Run]:
        """A run for each file that is in order, and one for all the tables together."""
        calendar = Calendar(
            self._options.date_order,
            lambda: chain.from_iterable(file.time_texts() for file in self._files),
        )
        runs = []
        for file in self._files:
            if file.in_order:
                start = file.start() if len(self._files) > 1 else NO_TIME
                file.bytes_read = 0
                packets = (
                    replace(b, sizes=None)
                    for b in _replayable(self._batches(file, tally, calendar), tally, None)
                )
                runs.append(Run(start, packets))
        if tables := [self._batches(f, tally, calendar) for f in self._files if not f.in_order]:
            records = _replayable(chain.from_iterable(tables), tally, MAX_REPLAYED)
            runs.append(Run(NO_TIME, spread(sort_records(records))))
        return runs


def _finer(one: KeyChoice | None, other: KeyChoice) -> KeyChoice:
    """The fields that either has. A trace's addresses are always whole."""
    pairs = zip(astuple(one or other), astuple(other), strict=True)
    return KeyChoice(*(first or second for first, second in pairs))


def _replayable(batches: Iterable[Batch], tally: Tally, most: int | None) -> Iterator[Batch]:
    """Refuse too many packets while the records are read, before any is expanded."""
    packets = 0
    for batch in batches:
        if batch.sizes is None:
            yield batch
            continue
        packets += int(batch.packets.sum())
        if most is not None and packets > most:
            raise InputError(
                f"the records hold over {MAX_REPLAYED:,} packets, the most that can be replayed; "
                "`whalewatch count` takes any number"
            )
        if batch.bytes is not None and (batch.bytes > batch.packets * MAX_LENGTH).any():
            Notes("", tally).warn(f"packets of over {MAX_LENGTH:,} bytes are played at that length")
            batch = replace(batch, bytes=np.minimum(batch.bytes, batch.packets * MAX_LENGTH))
        yield batch


def open_trace(
    paths: Sequence[str | Path], options: TraceOptions = _DEFAULTS, progress: Progress | None = None
) -> Trace:
    """Open captures or tables as one trace, in time order; "-" is standard input.

    A missing or unrecognised file raises `InputError` here, and damage does when it is reached.
    """
    return Trace([paths] if isinstance(paths, str | Path) else paths, options, progress)
