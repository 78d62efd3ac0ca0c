"""Which column of a table plays which role."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from flow_data.traces.batch import SECOND
from flow_data.traces.tables.times import DAY
from whale_base.errors import InputError, unknown


def _address(side: str, *others: str) -> tuple[str, ...]:
    family = "(ip|ipv4|ipv6|4|6)"
    return (f"{family}?{side}{family}?addr(ess)?|{family}{side}(host)?|{side}{family}", *others)


def _port(side: str, *others: str) -> tuple[str, ...]:
    return (f"(tcp|udp|sctp|l4)?{side}(transport)?(port|pt)(num|number)?", *others)


_SRC, _DST = "(src|source)", "(dst|dest|destination)"
# Patterns for names in lower case and without punctuation. An earlier pattern is preferred.
_ONE_DIRECTION = (
    "(orig|src|source|s|in|i|(tot|total)?fwd|src2dst)(pkts?|packets?)|(flow)?pktstoserver",
    "(packets|pkts)(sent|ab)",
)
_NAMES = {
    "src": _address(_SRC, "idorigh|sa|sip|saddr|addressa", f"(wscol)?(def)?{_SRC}", "pktsrcaddr"),
    "dst": _address(_DST, "idresph|da|dip|daddr|addressb", f"(wscol)?(def)?{_DST}", "pktdstaddr"),
    "sport": _port(_SRC, "idorigp|sp|spt|sport|portsrc|porta"),
    "dport": _port(_DST, "idrespp|dp|dpt|dport|portdst|portb"),
    "proto": (
        "ipproto(col)?|ipv6nxt|protocol(identifier|number)|l4proto(col)?",
        "proto|pr|pro|prot|(network)?transport",
        "(wscol)?protocol(name)?",
    ),
    "time": (
        "frametimeepoch",
        "frametimerelative",
        "(flow)?start((date)?time|timestamp)?|(date)?first(seen|switched)?|stime|relstart"
        "|time(stamp)?(start|first)",
        "ts|time(stamp)?|datetime|(unix|epoch|utc)time|epoch|frametime(utc)?|wscol(cls|abs)?time",
    ),
    "date": ("startdate", "date|day"),
    "end": (
        "(flow|time(stamp)?)?end((date)?time|timestamp)?|(date|time)?last(seen|switched|time)?"
        "|te|[el]time",
    ),
    "end_date": ("enddate",),
    "duration": ("(flow)?duration|dur|td",),
    "packets": (
        *_ONE_DIRECTION,
        "(num|n|numberof)?(packets|pkts)|(packet|pkt)(delta|total)?count",
        "count",
    ),
    "reverse_packets": (
        "(resp|dst|destination|d|out|o|(tot|total)?(bwd|backward)|dst2src)(pkts?|packets?)",
        "(flow)?pktstoclient|(packets|pkts)(received|ba)|reversepacket(delta|total)count",
    ),
    "both_ways": ("tot(al)?(pkts|packets)",),
    "bytes": (
        "origipbytes|iplen",
        "(src|source|in|i)(bytes|byt)|(flow)?bytestoserver|bytessent|octet(delta|total)count",
        "bytes|octets|(packet|pkt)?(length|len|size)",
    ),
    "reverse_bytes": (
        "respipbytes",
        "(dst|destination|out|o)(bytes|byt)|(flow)?bytestoclient|bytesreceived",
    ),
    "info": ("(wscol)?info",),
}  # fmt: skip
_PATTERNS = {role: [re.compile(name) for name in names] for role, names in _NAMES.items()}
KEY_ROLES = ("src", "dst", "sport", "dport", "proto")
"""These may have several columns, of which each row fills one."""
_TIMED = ("time", "end", "duration")
_UNITS = {
    "milliseconds|millis|msec|ms": 10**6,
    "microseconds|micros|usec|us": 10**3,
    "nanoseconds|nanos|nsec|ns": 1,
    "seconds|secs|sec|s": SECOND,
    "minutes|mins|min": 60 * SECOND,
    "days": DAY,
}
_SUFFIX = re.compile(f"(.{{2,}}?)({'|'.join(_UNITS)}|utc|gmt)")
_TRANSPORTS = {"tcp": 6, "udp": 17, "sctp": 132}


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    unit: int | None = None
    """Nanoseconds in the unit that a time's name gives, as `duration_ms` does."""
    transport: int | None = None
    """The protocol that a port's name gives, as `tcp.srcport` does."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A table's column names, and the columns of each role that it has, best first."""

    names: tuple[str, ...]
    roles: Mapping[str, tuple[Column, ...]]

    @property
    def flow_records(self) -> bool:
        return "packets" in self.roles or "both_ways" in self.roles

    @property
    def has_bytes(self) -> bool:
        two_way = {"reverse_packets", "both_ways"} & set(self.roles)
        return "bytes" in self.roles and ("reverse_bytes" in self.roles or not two_way)

    def doubts(self) -> list[str]:
        """A sentence for each thing that this table cannot tell."""
        used = {column.index for columns in self.roles.values() for column in columns}
        spare = [name for index, name in enumerate(self.names) if index not in used]
        counts = [name for name in spare if re.search("packets|pkts|pktc", squeeze(name))]
        doubts = []
        if counts and not self.flow_records:
            doubts.append(
                f"each row counts as one packet; if {counts[0]!r} holds counts, "
                "name it with --columns packets=NAME"
            )
        elif counts and self._counts_one_direction():
            doubts.append(
                f"only {self.roles['packets'][0].name!r} is counted; if {counts[0]!r} counts the "
                "other direction, name it with --columns reverse_packets=NAME"
            )
        if "both_ways" in self.roles and not {"packets", "reverse_packets"} & set(self.roles):
            doubts.append(
                f"{self.roles['both_ways'][0].name!r} may add up both directions, and all are "
                "counted from the source; Argus tells them apart with `ra -s +spkts +dpkts`"
            )
        return doubts

    def _counts_one_direction(self) -> bool:
        """Whether the only count has a name like `packets_sent`, which implies another."""
        if {"reverse_packets", "both_ways"} & set(self.roles):
            return False
        name = squeeze(self.roles["packets"][0].name)
        return any(re.fullmatch(pattern, name) for pattern in _ONE_DIRECTION)


def squeeze(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def recognised(names: Sequence[str], given: Mapping[str, str]) -> dict[str, tuple[Column, ...]]:
    """The roles that these names play, by custom or as `given`. Names not found are left out."""
    ranked: dict[str, list[tuple[int, Column]]] = {}
    for index, name in enumerate(names):
        if (found := _role_of(squeeze(name[:80]))) is not None:
            ranked.setdefault(found[0], []).append((found[1], _column(index, name)))
    roles = {}
    chosen = {role: _chosen(names, wanted) for role, wanted in given.items()}
    taken = {column.index for columns in chosen.values() for column in columns}
    for role, columns in ranked.items():
        free = [c for _, c in sorted(columns, key=lambda c: c[0]) if c.index not in taken]
        if free and role not in given and not (role == "both_ways" and "packets" in given):
            roles[role] = tuple(free if role in KEY_ROLES else free[:1])
    roles |= {role: columns for role, columns in chosen.items() if columns}
    if "reverse_packets" in roles and not {"packets", "both_ways"} & {*roles, *given}:
        roles["packets"] = roles.pop("reverse_packets")  # NetFlow's dPkts, or egress counts
    if "end_date" in roles and not set(_TIMED) & {*roles, *given}:
        roles["end"] = roles.pop("end_date")  # the dates are all there is, and may hold times
    return roles


def layout_of(names: Sequence[str], given: Mapping[str, str]) -> Layout:
    """Check that a header has the columns needed."""
    names = tuple(name.strip() for name in names)
    roles = recognised(names, given)
    for role, wanted in given.items():
        if wanted and role not in roles:
            raise InputError(f"--columns {role}: {unknown('column', wanted, names[:60])}")
    if missing := [role for role in ("src", "dst") if role not in roles]:
        raise InputError(
            f"no column for {' or '.join(missing)} addresses among {_list(names)}; "
            "name them with --columns src=NAME,dst=NAME"
        )
    layout = Layout(names, roles)
    of_flows = "end" in roles or "duration" in roles or squeeze(roles["src"][0].name) == "idorigh"
    if of_flows and not layout.flow_records and "packets" not in given:
        raise InputError(
            f"its rows are flows, but none of {_list(names)} is known to count packets; name one "
            "with --columns packets=NAME, or count each row as one packet with --columns packets="
        )
    return layout


def _list(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:16]) + ", ..." * (len(names) > 16)


def _chosen(names: Sequence[str], wanted: str) -> tuple[Column, ...]:
    """The columns that the user means by `NAME`, `NAME:UNIT` or `NAME+NAME`; () if not found."""
    name, _, suffix = wanted.rpartition(":")
    unit = _unit(suffix.lower()) if name and wanted not in names else None
    wanted = wanted if unit is None else name
    indexes = [_find(names, part) for part in ([wanted] if wanted in names else wanted.split("+"))]
    columns = [_column(index, names[index]) for index in indexes if index is not None]
    return tuple(replace(c, unit=unit or c.unit) for c in columns) if None not in indexes else ()


def _find(names: Sequence[str], wanted: str) -> int | None:
    """The column with this name, or nearly this name, or this number."""
    if not wanted:
        return None
    for tidy in (str.strip, squeeze):
        if tidy(wanted) and tidy(wanted) in (tidied := [tidy(name) for name in names]):
            return tidied.index(tidy(wanted))
    number = int(wanted) if wanted.isdecimal() and len(wanted) < 9 else 0
    return number - 1 if 1 <= number <= len(names) else None


@lru_cache(1024)
def _role_of(name: str) -> tuple[str, int] | None:
    """A squeezed name's role, and its rank among the names for that role."""
    stem = match[1] if (match := _SUFFIX.fullmatch(name)) else name
    for role, patterns in _PATTERNS.items():
        for rank, pattern in enumerate(patterns):
            if pattern.fullmatch(name) or (role in _TIMED and pattern.fullmatch(stem)):
                return role, rank
    return None


def _unit(suffix: str) -> int | None:
    return next((size for names, size in _UNITS.items() if suffix in names.split("|")), None)


def _column(index: int, name: str) -> Column:
    name = name.strip()
    plain = re.sub("[µμ]", "u", name)
    squeezed, words = squeeze(plain), re.findall("[A-Z]?[a-z]+|[A-Z]+", plain) or [""]
    match = _SUFFIX.fullmatch(squeezed)
    unit = _unit(match[2] if match and _role_of(match[1]) else words[-1].lower())
    if name.lower() == "flow duration":  # CICFlowMeter's
        unit = 1000
    elif squeezed in ("frametimerelative", "relstart"):
        unit = SECOND
    transport = next((n for start, n in _TRANSPORTS.items() if squeezed.startswith(start)), None)
    return Column(index, name, unit, transport)
