"""One or more files as a single stream of packets."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from flow_data.key_choice import KeyChoice
from flow_data.packets import Packets
from flow_data.table import KeyTable
from flow_data.traces.ahead import read_ahead
from flow_data.traces.batch import NO_TIME, PACKETS, Batch
from flow_data.traces.clock import Clock
from flow_data.traces.files import TraceFile
from flow_data.traces.formats import EmptyFileError
from flow_data.traces.options import TraceOptions
from flow_data.traces.ordering import Run, merge, sort_records
from flow_data.traces.spreading import spread
from flow_data.traces.tables.times import Calendar
from flow_data.traces.tally import Notes, Tally
from whale_base.errors import InputError

Progress = Callable[[int, int | None], None]
"""Takes the bytes read so far and their total, which is None for a pipe."""
_DEFAULTS = TraceOptions()
_MOST_PACKETS = 2**62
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
        self._opening_warnings = list(self.tally.warnings)
        self._read_before = False

    @property
    def piped(self) -> bool:
        """Whether any of its files is a pipe."""
        return any(file.size is None for file in self._files)

    @property
    def has_bytes(self) -> bool:
        """Whether its packets have lengths."""
        return False

    def __iter__(self) -> Iterator[Packets]:
        self._begin()
        return self._deliver(self.tally)

    def count(self) -> KeyTable:
        """Each key's exact count. This ignores time, so flow records are not expanded."""
        self._begin()
        table = KeyTable()
        batches = (batch for file in self._files for batch in file.batches(self.tally, None))
        for batch in read_ahead(batches, self._report):
            keys = self._choice.apply(batch.keys)
            if batch.sizes is None:
                self.tally.packets += len(batch)
                table.add(keys)
            else:
                self.tally.packets += int(batch.sizes[:, PACKETS].sum())
                table.add(keys, batch.sizes[:, PACKETS])
            if self.tally.packets > _MOST_PACKETS:
                raise InputError(f"the trace claims more than {_MOST_PACKETS:,} packets")
        return table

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
            yield packets

    def _packets(self, tally: Tally) -> Generator[Packets, None, None]:
        clock = Clock(self._options.max_gap)
        try:
            for batch in merge(self._runs(tally)):
                yield Packets(clock.times(batch.stamps), self._choice.apply(batch.keys))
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
                packets = (Batch(b.stamps, b.keys) for b in file.batches(tally, calendar))
                runs.append(Run(start, packets))
        if tables := [file.batches(tally, calendar) for file in self._files if not file.in_order]:
            runs.append(
                Run(NO_TIME, spread(sort_records(_replayable(chain.from_iterable(tables)))))
            )
        return runs


def _replayable(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Refuse too many packets while the records are read, before any is expanded."""
    packets = 0
    for batch in batches:
        packets += len(batch) if batch.sizes is None else int(batch.sizes[:, PACKETS].sum())
        if packets > MAX_REPLAYED:
            raise InputError(
                f"the records hold over {MAX_REPLAYED:,} packets, the most that can be replayed; "
                "`whalewatch count` takes any number"
            )
        yield batch


def open_trace(
    paths: Sequence[str | Path], options: TraceOptions = _DEFAULTS, progress: Progress | None = None
) -> Trace:
    """Open captures or tables as one trace, in time order; "-" is standard input.

    A missing or unrecognised file raises `InputError` here, and damage does when it is reached.
    """
    return Trace([paths] if isinstance(paths, str | Path) else paths, options, progress)
