"""Attaching a program to a named interface, and following it as it goes and comes back."""

import fcntl
import io
import os
import socket
import struct
from collections.abc import Callable
from contextlib import ExitStack, suppress

from counter_hw.snapshot import InterfaceState
from link_probe import bpf
from link_probe.design import ProbeDesign
from whale_base.errors import InputError, unknown

_ALL_PROTOCOLS = 3
_ETHERNET, _LOOPBACK = 1, 772  # kinds of hardware
_GET_FLAGS, _GET_HARDWARE, _RUNNING = 0x8913, 0x8927, 0x40
_LOCK_FILTER, _ATTACH_PROGRAM = 44, 50
_PACKET_OPTIONS, _JOIN, _PROMISCUOUS, _IGNORE_OUTGOING = 263, 1, 1, 23
_LINK_NEWS = 1


def require_interface(name: str) -> None:
    """Refuse a name that no interface has."""
    try:
        socket.if_nametoindex(name)
    except (OSError, ValueError):
        names = [known for _, known in socket.if_nameindex()]
        raise InputError(unknown("interface", name[:100], names)) from None


class Tap:
    """Shows an interface's packets to a program. Only `attach` needs privileges.

    A classifier costs half as much as a packet socket's filter. But it needs Linux 6.6 and
    CAP_NET_ADMIN, and it sees what is sent before a queue can drop it. The socket is there in
    either case, because it knows when its interface is removed.
    """

    def __init__(self, name: str, design: ProbeDesign) -> None:
        self._name, self._design = name, design
        self.news = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
        """Readable when any interface has changed."""
        self.news.bind((0, _LINK_NEWS))
        self._has_ethernet = self._is_ethernet()
        self._directions = ["in", "out"] if design.direction == "both" else [design.direction]
        if self._ask(_GET_HARDWARE) == _LOOPBACK:  # it receives whatever it sends
            self._directions = ["in"]
        shown = socket.SOCK_RAW if self._has_ethernet else socket.SOCK_DGRAM
        self._socket = socket.socket(socket.AF_PACKET, shown, 0)  # deaf until it has a protocol
        self.classifier: io.FileIO | None = None
        self._hooks, self._index = ExitStack(), 0
        self._worst: InterfaceState = "up"

    def attach(self, load: Callable[..., io.FileIO]) -> None:
        """Start counting with what `Program.load` gives."""
        if self._has_ethernet and not self._design.after_queue:
            try:
                self.classifier = load("classifier")
                self._bind()
            except OSError:
                self._drop_classifier()
        if self.classifier is None:
            with load("socket", self._has_ethernet, self._directions == ["out"]) as program:
                self._socket.setsockopt(socket.SOL_SOCKET, _ATTACH_PROGRAM, program.fileno())
            self._socket.setsockopt(socket.SOL_SOCKET, _LOCK_FILTER, 1)
            self._socket.setsockopt(_PACKET_OPTIONS, _IGNORE_OUTGOING, self._directions == ["in"])
            self._bind()

    def follow(self) -> InterfaceState:
        """Attach to the interface that now has the name, and return its state."""
        with suppress(OSError):
            while self.news.recv(1):
                pass
        state: InterfaceState = "missing"
        with suppress(OSError):
            index = socket.if_nametoindex(self._name)
            if index != self._index or not self._socket.getsockname()[0]:
                self._worst = "missing"
                self._bind()
            state = "up" if self._ask(_GET_FLAGS) & _RUNNING else "down"
        self._worst = max(self._worst, state, key=("up", "down", "missing").index)
        return state

    def take_state(self) -> InterfaceState:
        """The interface's worst state since the last call."""
        now = self.follow()
        worst, self._worst = self._worst, now
        return worst

    def close(self) -> None:
        """Stop counting."""
        self._drop_classifier()
        self._socket.close()
        self.news.close()

    def _bind(self) -> None:
        self._hooks.close()
        self._index, index = 0, socket.if_nametoindex(self._name)
        if self._is_ethernet() != self._has_ethernet:
            raise OSError("another kind of interface has taken the name")
        if self.classifier:
            for direction in self._directions:
                self._hooks.enter_context(bpf.attach(self.classifier, index, direction))
        self._socket.bind((socket.if_indextoname(index), 0 if self.classifier else _ALL_PROTOCOLS))
        if self._design.promiscuous:
            request = struct.pack("iH10x", index, _PROMISCUOUS)
            self._socket.setsockopt(_PACKET_OPTIONS, _JOIN, request)
        self._index = index

    def _drop_classifier(self) -> None:
        self._hooks.close()
        if self.classifier:
            self.classifier.close()
        self.classifier = None

    def _is_ethernet(self) -> bool:
        return self._ask(_GET_HARDWARE) in (_ETHERNET, _LOOPBACK)

    def _ask(self, query: int) -> int:
        reply = fcntl.ioctl(self.news, query, struct.pack("16s24x", os.fsencode(self._name)))
        return int(struct.unpack_from("H", reply, 16)[0])
