"""Addresses, protocols, ports and counts as tables spell them.

Each reader gives None for a blank, and raises ValueError, worded for the user, for bad text.
"""

import re
import socket
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from flow_data.traces.tables.times import AmbiguousError

MOST_PACKETS = 5 * 10**11
NOT_IP = -1
_BLANKS = frozenset(("", "-", "--", "*", "(empty)", "null", "none", "nan", "n/a", "na", "#n/a"))
_CACHED = 1 << 16

_PROTOCOLS = {
    "hopopt": 0, "icmp": 1, "igmp": 2, "ggp": 3, "ipip": 4, "ipencap": 4, "ipnip": 4, "tcp": 6,
    "egp": 8, "igp": 9, "igrp": 9, "udp": 17, "dccp": 33, "ipv6": 41, "ipv6route": 43, "rte6": 43,
    "ipv6frag": 44, "frag6": 44, "rsvp": 46, "gre": 47, "esp": 50, "ah": 51, "icmp6": 58,
    "icmpv6": 58, "ipv6icmp": 58, "ipv6nonxt": 59, "nohe6": 59, "eigrp": 88, "ospf": 89,
    "ospfigp": 89, "etherip": 97, "ethip": 97, "pim": 103, "scps": 105, "ipcomp": 108,
    "ipcmp": 108, "vrrp": 112, "carp": 112, "sctp": 132, "udplite": 136, "udpl": 136,
    # Argus writes IP addresses or numbers in these rows too.
    **dict.fromkeys(("arp", "rarp", "man", "isis", "ipxspx"), NOT_IP),
}  # fmt: skip
# Wireshark names a packet by its topmost protocol, and Argus names RTP.
_OVER_TCP = re.compile(
    "(tls|ssl|ssh|http|ftp|smtp|pop|imap|smb|ldap|mysql|pgsql|tds|telnet|bgp|rdp|tpkt|nbss|mqtt"
    "|websocket|ocsp|dcerpc|irc|rtsp|vnc|x11|modbus|pptp|iscsi|amqp|grpc|cotp)(?!3)"
)
_OVER_UDP = re.compile(
    "dns|mdns|llmnr|nbns|nbds|browser|dhcp|bootp|ntp|snmp|ssdp|g?quic|http3|dtls|rtp|rtcp|udt"
    "|tftp|syslog|radius|isakmp|stun|wireguard|rip|hsrp|cflow|sflow|coap|cldap|bfd|l2tp|bacnet"
)
# How a MAC address ends, also as Wireshark names it: `Cisco_11:22:33`, `IETF-VRRP-VRID_0a`.
_HARDWARE = re.compile(
    r"([0-9a-f]{2}([:-])[0-9a-f]{2}\2[0-9a-f]{2}\)?|broadcast|_00|(vrid|routers)_[0-9a-f]{2})"
    r"( \(\w+\))?$"
)
_WITH_PORT = re.compile(r"(?:\[(.+)\]|([0-9.]+)):([0-9]{1,5})")
_WHOLE = re.compile(r"\+?([0-9]{1,30})(?:[.,]0+)?")
_EXPONENT = re.compile(r"[0-9](?:\.[0-9]{1,20})?[eE]\+?[0-9]{1,2}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([,.'’ ])[0-9]{3}(?:\1[0-9]{3}){0,5}(?=([.,]0+)?$)")
_ARROW = r"\s*(?:-?>|\?{1,3}|[^\x00-\x7f]{1,3}|\\342\\206\\222)\s*"
_PORT = r"(?:[\w.+-]+\()?([0-9]{1,5})\)?"
_INFO_PORTS = re.compile(
    rf"(?:\[[^\]]*\]\s*)*(?:Source port: )?{_PORT}(?:{_ARROW}|\s+Destination port: ){_PORT}(?:\s|$)"
)
_INFO_FRAGMENT = re.compile(r"Fragmented IP.*proto=\S+ (\d{1,3}), off=(\d+)")


class Address(NamedTuple):
    version: int
    """4, 6 or NOT_IP."""
    high: int = 0
    low: int = 0
    port: int | None = None


class Transport(NamedTuple):
    """A protocol and its ports; None where the row does not tell."""

    proto: int | None = None
    sport: int | None = None
    dport: int | None = None


def tidy(text: str) -> str:
    """A cell without its padding and quotes, or "" if it is any spelling of "no value"."""
    text = (
        (text if text.isascii() else unicodedata.normalize("NFKC", text)).strip().strip("'\"\u200b")
    )
    return "" if len(text) < 8 and text.lower() in _BLANKS else text


@lru_cache(_CACHED)
def address(text: str) -> Address | None:
    """An address, perhaps with a port. Of several, the first: tshark lists the outermost first."""
    text = tidy(text).partition(",")[0]
    if not text:
        return None
    host, number = text.partition("%")[0], None
    if match := _WITH_PORT.fullmatch(text):
        host, number = match[1] or match[2], port(match[3])
    try:
        packed = socket.inet_pton(socket.AF_INET6 if ":" in host else socket.AF_INET, host)
    except (OSError, ValueError):
        if _HARDWARE.search(text.lower()):
            return Address(NOT_IP)
        hint = "; export with name resolution off" if re.search(r"[a-z]\.[a-z]", text) else ""
        raise ValueError(f"{text[:60]!r} is not an IP address{hint}") from None
    return Address(6 if ":" in host else 4, *divmod(int.from_bytes(packed), 1 << 64), number)


@lru_cache(1024)
def protocol(text: str) -> int | None:
    """The number of an IP protocol, or NOT_IP. None also for any other name."""
    text = tidy(text).partition(",")[0].lower()
    if match := re.fullmatch(r"(?:\S+ ?\()?([0-9]{1,9})(?:\.0+)?\)?", text):  # 6, or TCP (6)
        if int(match[1]) > 0xFF:
            raise ValueError(f"{text[:60]!r} is not a protocol number, from 0 to 255")
        return int(match[1])
    return _PROTOCOLS.get(re.sub(r"[\W_]|(?<=igmp)v\d|(?<=pim)v\d", "", text))


@lru_cache(1024)
def usual_transport(name: str) -> int | None:
    """The protocol that usually carries an application."""
    name = tidy(name).lower()
    return 6 if _OVER_TCP.match(name) else 17 if _OVER_UDP.match(name) else None


@lru_cache(_CACHED)
def port(text: str) -> int | None:
    """A port in decimal, in hexadecimal, or by the name of its service. Of several, the first."""
    text = tidy(text).lower()
    if not (_GROUPED.match(text) or _WHOLE.fullmatch(text)):
        text = text.partition(",")[0]
    if not text:
        return None
    try:
        if match := re.fullmatch(r"[a-z][\w.+-]* ?\(([0-9]+)\)", text):
            number = int(match[1])
        elif text[0].isalpha():
            number = socket.getservbyname(text)
        else:
            number = int(text, 16) if text.startswith("0x") else _whole(text)
    except AmbiguousError:
        raise
    except (OSError, ValueError):
        number = -1
    if not 0 <= number <= 0xFFFF:
        raise ValueError(f"{text[:60]!r} is not a port number, from 0 to 65535")
    return number


@lru_cache(1 << 12)
def count(text: str, most: int = MOST_PACKETS) -> int | None:
    text = tidy(text)
    if not text:
        return None
    if not 0 <= (number := _whole(text)) <= most:
        raise ValueError(f"{text[:60]!r} is not a whole number up to {most:,}")
    return number


def _whole(text: str) -> int:
    """A whole number, perhaps with its thousands marked or a fraction of zeros; or else -1."""
    if _EXPONENT.fullmatch(text):
        return int(float(text)) if float(text).is_integer() else -1
    plain, grouped = _WHOLE.fullmatch(text), _GROUPED.match(text)
    thousands = int(grouped[0].replace(grouped[1], "")) if grouped else -1
    if plain and grouped:
        raise AmbiguousError(
            f"{text!r} may be {plain[1]} or {thousands}; save the table with plain whole numbers"
        )
    return int(plain[1]) if plain else thousands


def described(info: str) -> Transport:
    """What Wireshark's Info column tells of a packet."""
    if match := _INFO_PORTS.match(info[:200].lstrip()):
        return Transport(None, port(match[1]), port(match[2]))
    if (match := _INFO_FRAGMENT.match(info[:200])) and int(match[1]) <= 0xFF:
        later = 0 if int(match[2]) else None
        return Transport(int(match[1]), later, later)
    return Transport()
