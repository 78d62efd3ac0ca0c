"""A cache of bounded size, in which threads that want the same value compute it once."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

_Value = TypeVar("_Value")
_OVERHEAD = 2048


class _Item(NamedTuple):
    value: Any
    size: int


class Cache:
    """Holds about `capacity` bytes, forgetting what was used least recently."""

    def __init__(self, capacity: int) -> None:
        self._room = capacity
        self._items: OrderedDict[Hashable, _Item] = OrderedDict()
        self._lock = threading.Lock()
        self._turns: WeakValueDictionary[Hashable, threading.Lock] = WeakValueDictionary()

    def get(self, key: Hashable) -> Any:
        """The value of `key`, or None."""
        with self._lock:
            if key not in self._items:
                return None
            self._items.move_to_end(key)
            return self._items[key].value

    def put(self, key: Hashable, value: object, size: int) -> None:
        """Keep a value that takes `size` bytes."""
        with self._lock:
            if old := self._items.pop(key, None):
                self._room += old.size
            self._items[key] = _Item(value, size + _OVERHEAD)
            self._room -= size + _OVERHEAD
            while self._room < 0:
                self._room += self._items.popitem(last=False)[1].size

    def once(
        self,
        key: Hashable,
        compute: Callable[[], _Value],
        size: Callable[[_Value], int] = lambda _: 0,
    ) -> _Value:
        """The value of `key`, computed unless it is here or another thread is computing it."""
        with self._lock:
            turn = self._turns.setdefault(key, threading.Lock())
        with turn:
            value: _Value | None = self.get(key)
            if value is None:
                value = compute()
                self.put(key, value, size(value))
            return value
