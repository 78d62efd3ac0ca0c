"""Windows on their way to the disk, which wait in memory while it is full."""

from dataclasses import replace

from estimator_service.store.history import Checkpoint, Entry, History
from estimator_service.store.joining import join

MAX_WAITING = 64
_MIN_WAITING = 4
_MAX_KEYS = 1 << 15


class Backlog:
    """One router's unwritten windows. Neighbours are added to each other past `MAX_WAITING`, or
    sooner if their replies would take more than `room` bytes.
    """

    def __init__(self, history: History, router: str, saved: Checkpoint | None, room: int) -> None:
        self._room = room
        self._history = history
        self._router = router
        self._saved = saved
        self._entries: list[Entry] = []

    def add(self, entry: Entry, size: int) -> None:
        """Queue the window from a reply of `size` bytes for the next `flush`."""
        self._entries.append(entry)
        if len(self._entries) > min(max(self._room // size, _MIN_WAITING), MAX_WAITING):
            self._shorten()

    def flush(self, checkpoint: Checkpoint | None) -> bool:
        """Write all that waits, or raise `StorageError` and keep it. True if there was any."""
        if checkpoint is None or checkpoint is self._saved:
            return False
        self._history.append(self._router, self._entries, checkpoint)
        self._entries, self._saved = [], checkpoint
        return True

    def _shorten(self) -> None:
        entries = self._entries
        pairs = [
            at for at in range(len(entries) - 1) if entries[at].design == entries[at + 1].design
        ]
        if not pairs:  # the router was reconfigured at every poll
            del entries[0]
            return
        at = min(pairs, key=lambda at: entries[at].window.polls + entries[at + 1].window.polls)
        first, second = entries[at : at + 2]
        entries[at : at + 2] = [
            replace(
                first, window=join([first.window, second.window], _MAX_KEYS), until=second.until
            )
        ]
