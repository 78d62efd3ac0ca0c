"""Reading ahead on a second thread, while the caller works on the batch before."""

import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, suppress
from queue import Empty, Queue
from typing import TypeVar

_Item = TypeVar("_Item")
_DEPTH = 4
_TICK = 0.1  # seconds


def read_ahead(items: Generator[_Item, None, None], tick: Callable[[], None]) -> Iterator[_Item]:
    """Yield `items`, or raise their error. `tick` runs a few times a second, and at the end."""
    queue: Queue[tuple[_Item] | BaseException | None] = Queue(_DEPTH)
    abandoned = threading.Event()

    def produce() -> None:
        try:
            with closing(items):
                for item in items:
                    queue.put((item,))
                    if abandoned.is_set():
                        return
            queue.put(None)
        except BaseException as error:
            queue.put(error)

    # A daemon that nobody joins, since a read from a silent pipe cannot be interrupted.
    threading.Thread(target=produce, name="trace reader", daemon=True).start()
    due = 0.0
    try:
        while True:
            if time.monotonic() >= due:
                tick()
                due = time.monotonic() + _TICK
            try:
                message = queue.get(timeout=_TICK)
            except Empty:
                continue
            if isinstance(message, BaseException):
                raise message
            if message is None:
                return tick()
            yield message[0]
    finally:
        abandoned.set()
        with suppress(Empty):
            for _ in range(_DEPTH):
                queue.get_nowait()
