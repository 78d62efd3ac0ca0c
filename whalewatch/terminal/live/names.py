"""Names for ports and, on request, for hosts."""

import queue
import socket
import threading
from contextlib import suppress
from functools import lru_cache

from flow_data.keys import FlowKey
from whalewatch.terminal.tables import PROTOCOLS, flow_name, printable

_REMEMBERED, _WAITING, _WORKERS = 4096, 256, 4


@lru_cache(_REMEMBERED)
def service_name(port: int, proto: int | None) -> str:
    """A port's name in the system's list of services, or else its number."""
    with suppress(OSError):
        return socket.getservbyport(port, PROTOCOLS.get(proto or 6, "tcp"))
    return str(port)


class Names:
    """Words flows. A resolver can take seconds, so a host keeps its address until it answers."""

    def __init__(self) -> None:
        self.answers = 0
        """Rises when a host gets its name."""
        self._hosts: dict[str, str] = {}
        self._wanted: queue.Queue[str] = queue.Queue(_WAITING)
        for _ in range(_WORKERS):
            threading.Thread(target=self._resolve, daemon=True).start()

    def of(self, key: FlowKey, look_up_hosts: bool) -> str:
        """The flow's name. Nothing is asked of the network unless `look_up_hosts` is true."""
        host = self._host if look_up_hosts else str
        return flow_name(key, host, lambda port: service_name(port, key.proto))

    def _host(self, address: str) -> str:
        if len(self._hosts) > _REMEMBERED:
            self._hosts = {}
        if address not in self._hosts and "/" not in address and not self._wanted.full():
            self._hosts[address] = address
            self._wanted.put(address)
        return self._hosts.get(address, address)

    def _resolve(self) -> None:
        while True:
            address = self._wanted.get()
            with suppress(OSError, UnicodeError):
                self._hosts[address] = printable(socket.gethostbyaddr(address)[0])
                self.answers += 1
