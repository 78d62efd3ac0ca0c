"""The flow that a table's row names, and how many packets it stands for."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter

from flow_data import layout
from flow_data.keys import WITH_PORTS
from flow_data.traces.tables import values
from flow_data.traces.tables.columns import KEY_ROLES, Column, Layout, squeeze
from flow_data.traces.tables.values import NOT_IP, Address, Transport

Key = tuple[int, int, int, int, int]
_ICMP, _ICMPV6, _IPV4_INSIDE, _IPV6_INSIDE, _GRE, _UDP = 1, 58, 4, 41, 47, 17
_Cells = Mapping[int, str]
_EXTENSION_HEADERS = (0, 43, 44, 51, 60)


class NoFlowError(Exception):
    """A sound row that names no IP flow. The argument is the reason for the tally."""


class FlowReader:
    """Reads rows of one layout. A bad value raises ValueError."""

    def __init__(self, layout: Layout) -> None:
        roles = layout.roles
        self._flow_records = layout.flow_records
        self._addresses = list(zip(roles["src"], roles["dst"], strict=False))
        self._protocols = [c for c in roles.get("proto", ()) if squeeze(c.name) != "ipv6nxt"]
        self._next_header = [c for c in roles.get("proto", ()) if c not in self._protocols]
        self._sports, self._dports = roles.get("sport", ()), roles.get("dport", ())
        self._info = roles.get("info", ())
        self._counts = [roles.get(role) for role in ("packets", "reverse_packets", "both_ways")]
        self._bytes = [roles.get(role) for role in ("bytes", "reverse_bytes")]
        self._indexes = [c.index for role in KEY_ROLES for c in roles.get(role, ())]
        self._pick = itemgetter(*self._indexes)
        self._remembered = lru_cache(1 << 14)(self._keys)

    def keys(self, cells: Sequence[str]) -> tuple[Key, Key]:
        """The row's flow key, and that of the opposite direction."""
        told = values.described(cells[self._info[0].index]) if self._info else None
        return self._remembered(self._pick(cells), told)

    def _keys(self, picked: tuple[str, ...], told: Transport | None) -> tuple[Key, Key]:
        cells = dict(zip(self._indexes, picked, strict=True))
        proto = next(_known(values.protocol(cells[c.index]) for c in self._protocols), None)
        if proto == NOT_IP:
            raise NoFlowError("not_ip")
        header = values.protocol(cells[self._next_header[0].index]) if self._next_header else None
        src, dst, nested = self._endpoints(cells, _ipv6_outside(proto, header))
        if src.version == 6:
            proto = self._over_ipv6(proto if header is None else header)
        proto, sport, dport = self._transport(cells, proto, nested, told)
        if proto is not None and proto not in WITH_PORTS:
            sport = dport = 0
        elif src.port is not None and dst.port is not None:
            sport, dport = src.port, dst.port
        meta = layout.NO_PROTO if proto is None else proto << layout.PROTO_SHIFT
        meta |= layout.IPV6 * (src.version == 6)
        return (
            (src.high, src.low, dst.high, dst.low, meta | _pack_ports(sport, dport)),
            (dst.high, dst.low, src.high, src.low, meta | _pack_ports(dport, sport)),
        )

    def packets(self, cells: Sequence[str]) -> tuple[int, int]:
        """The packets from the source, and those back to it."""
        if not self._flow_records:
            return 1, 0
        out, back, both = (c and values.count(cells[c[0].index]) for c in self._counts)
        if isinstance(both, int) and (out is None or back is None):
            out = both - (back or 0) if out is None else out
            back = both - (out or 0)
            if min(out or 0, back) < 0:
                raise ValueError(f"one direction has more than the total of {both:,} packets")
        if not (out or back):
            raise NoFlowError("no_data")
        return out or 0, back or 0

    def bytes(self, cells: Sequence[str]) -> list[int]:
        return [(c and values.count(cells[c[0].index], 10**16)) or 0 for c in self._bytes]

    def _endpoints(self, cells: _Cells, ipv6_outside: bool) -> tuple[Address, Address, bool]:
        """The outermost addresses, and whether tshark has listed those of inner headers too."""
        best: tuple[Address, Address, bool] | None = None
        for src_column, dst_column in self._addresses:
            text = cells[src_column.index]
            src = values.address(text)
            if src is not None and src.version == NOT_IP:  # whatever the destination is called
                raise NoFlowError("not_ip")
            dst = values.address(cells[dst_column.index])
            if src is None and dst is None:
                continue
            if src is None and dst is not None and dst.version == NOT_IP:  # as 802.11's ACK
                raise NoFlowError("not_ip")
            if src is None or dst is None or dst.version == NOT_IP:
                raise ValueError("it has only one IP address")
            if src.version != dst.version:
                raise ValueError("its addresses mix IPv4 and IPv6")
            best = src, dst, "," in text
            # IPFIX exports fill the other family's columns with zeros.
            if (src.low or dst.low or src.high or dst.high) and ipv6_outside <= (src.version == 6):
                break
        if best is None:
            raise NoFlowError("no_data" if self._flow_records else "no_address")
        return best

    def _over_ipv6(self, proto: int | None) -> int | None:
        if not self._flow_records and proto in _EXTENSION_HEADERS:
            return None
        if self._info and proto == _IPV6_INSIDE:  # Wireshark's "IPv6" means no higher layer
            return None
        return _ICMPV6 if proto == _ICMP else proto  # Zeek has one name for both

    def _transport(
        self, cells: _Cells, proto: int | None, nested: bool, told: Transport | None
    ) -> Transport:
        if proto is not None and proto not in WITH_PORTS:
            return Transport(proto)
        if nested and (proto is None or _several_unlabelled(cells, self._sports)):
            return Transport(proto)  # the ports may be those of a quoted or tunnelled packet
        sport, carrier = _port(cells, self._sports, proto, nested)
        dport, carrier = _port(cells, self._dports, carrier, nested)
        if told is not None and sport is None and dport is None:
            carrier, sport, dport = told.proto or carrier, told.sport, told.dport
        if carrier is None:
            names = (values.usual_transport(cells[c.index]) for c in self._protocols)
            carrier = next(_known(names), None)
        if carrier is not None and told is None:  # a column that is blank: a later fragment
            sport = 0 if sport is None and _covers(self._sports, carrier) else sport
            dport = 0 if dport is None and _covers(self._dports, carrier) else dport
        return Transport(carrier, sport, dport)


def _ipv6_outside(proto: int | None, next_header: int | None) -> bool:
    """Of an IPv4 and an IPv6 header in one row, whether only the IPv6 one can hold the other."""
    if next_header in (_GRE, _UDP):
        return proto not in (None, _IPV6_INSIDE, _GRE, _UDP)
    return next_header == _IPV4_INSIDE


def _known(numbers: Iterable[int | None]) -> Iterator[int]:
    return (number for number in numbers if number is not None)


def _several_unlabelled(cells: _Cells, columns: Sequence[Column]) -> bool:
    return sum(c.transport is None and bool(cells[c.index].strip()) for c in columns) > 1


def _covers(columns: Sequence[Column], proto: int) -> bool:
    return any(column.transport in (None, proto) for column in columns)


def _port(
    cells: _Cells, columns: Sequence[Column], proto: int | None, nested: bool
) -> tuple[int | None, int | None]:
    """The port in the first column that suits `proto`, and the protocol as known after that."""
    for column in columns:
        if proto is None or column.transport in (None, proto):
            text = cells[column.index]
            number = values.port(text.partition(",")[0] if nested else text)
            if number is not None:
                return number, column.transport or proto
    return None, proto


def _pack_ports(sport: int | None, dport: int | None) -> int:
    source = layout.NO_SPORT if sport is None else sport << layout.SPORT_SHIFT
    return source | (layout.NO_DPORT if dport is None else dport)
