"""What a flow is: the fields of the 5-tuple that a key keeps."""

import re
from dataclasses import dataclass, replace

import numpy as np

from flow_data import fields, layout
from flow_data.keys import FlowKey, Keys, as_keys, pack_keys
from whale_base.arrays import Words
from whale_base.errors import InputError, unknown

_FIELDS = ("src", "dst", "proto", "sport", "dport")
_NUMBERS: tuple[fields.Number, ...] = ("proto", "sport", "dport")
_WORDS = dict(
    zip(
        _FIELDS,
        ("source", "destination", "protocol", "source port", "destination port"),
        strict=True,
    )
)
_WHOLE = (32, 128)
_NAMES = {
    "5-tuple": _FIELDS,
    "pair": ("src", "dst"),
    "port": ("proto", "dport"),
    **{field: (field,) for field in _FIELDS},
    "5tuple": _FIELDS,
    "source": ("src",),
    "destination": ("dst",),
    "host-pair": ("src", "dst"),
    "protocol": ("proto",),
}
_TERM = re.compile(r"([^/]*)(?:/([0-9]{1,9})(?:/([0-9]{1,9}))?)?")
_WORD = (1 << 64) - 1
_IPV6_PREFIX = 64  # when only IPv4's length is given


@dataclass(frozen=True)
class KeyChoice:
    """The fields kept. An address has a prefix length for IPv4 and for IPv6, or is None.

    >>> KeyChoice.parse("src/24/48,dport")
    KeyChoice(src=(24, 48), dst=None, proto=False, sport=False, dport=True)
    """

    src: tuple[int, int] | None = _WHOLE
    dst: tuple[int, int] | None = _WHOLE
    proto: bool = True
    sport: bool = True
    dport: bool = True

    @classmethod
    def parse(cls, text: str) -> "KeyChoice":
        """Read a choice such as `5-tuple`, `src`, `pair/24/48` or `dst,port`."""
        kept: dict[str, tuple[int, int]] = {}
        for term in re.split(r"[,+]", text.lower()):
            kept |= _parse_term(term.strip())
        return cls(kept.get("src"), kept.get("dst"), *(name in kept for name in _NUMBERS))

    @classmethod
    def finest_in(cls, keys: Keys) -> "KeyChoice":
        """The most that any of `keys` (n, 5) holds of each field; everything, if there are none."""
        if len(keys) == 0:
            return cls()
        numbers = (bool(fields.has(keys, name).any()) for name in _NUMBERS)
        return cls(_longest(keys, "src"), _longest(keys, "dst"), *numbers)

    @classmethod
    def of(cls, key: FlowKey, held: "KeyChoice") -> "KeyChoice":
        """The choice that makes `key` out of keys that hold `held`.

        A key is of one IP version. The other version is cut only if this one is.
        """
        packed = pack_keys([key])
        own, version = cls.finest_in(packed), int(fields.is_ipv6(packed)[0])

        def lengths(side: fields.Side) -> tuple[int, int] | None:
            asked, most = getattr(own, side), getattr(held, side) or _WHOLE
            if asked is None or asked[version] == most[version]:
                return asked and most
            return (most[0], asked[1]) if version else (asked[0], min(most[1], _IPV6_PREFIX))

        return replace(own, src=lengths("src"), dst=lengths("dst"))

    def __str__(self) -> str:
        """The text that `parse` reads as this choice."""
        if self == FIVE_TUPLE:
            return "5-tuple"
        terms = [
            side if lengths == _WHOLE else f"{side}/{lengths[0]}/{lengths[1]}"
            for side, lengths in (("src", self.src), ("dst", self.dst))
            if lengths is not None
        ]
        return ",".join(terms + [name for name in _NUMBERS if getattr(self, name)]) or "nothing"

    def lack_of(self, field: str, lengths: tuple[int, int] = (0, 0)) -> str | None:
        """In words, what such keys lack of a field, or of a prefix with these lengths."""
        held, words = getattr(self, field), _WORDS[field]
        if not held:
            return f"they have no {words}"
        for version, own, asked in zip(
            (4, 6), _WHOLE if held is True else held, lengths, strict=True
        ):
            if own < asked:
                return f"they have only {own} bits of an IPv{version} {words}"
        return None

    def require_within(self, held: "KeyChoice") -> None:
        """Refuse to group by more than the keys hold."""
        for field in _FIELDS:
            asked = getattr(self, field)
            if asked and (lack := held.lack_of(field, (0, 0) if asked is True else asked)):
                raise InputError(f"cannot group by {self}: flows are keyed by {held}, so {lack}")

    def apply(self, keys: Keys) -> Keys:
        """Coarsen keys of shape (n, 5). The 5-tuple returns the very array it was given."""
        keys = as_keys(keys)
        if self == FIVE_TUPLE:
            return keys
        family = fields.is_ipv6(keys).view(np.uint8)
        coarse: Keys = np.stack([self._mask(0), self._mask(1)]).take(family, axis=0)
        coarse &= keys
        coarse[:, 4] |= self._absent()
        for lengths, absent, shift in (
            (self.src, layout.NO_SRC, layout.SRC_CUT_SHIFT),
            (self.dst, layout.NO_DST, layout.DST_CUT_SHIFT),
        ):
            if lengths is not None:  # a key that was already coarser stays so
                cuts = np.array([32 - lengths[0], 128 - lengths[1]], np.uint64).take(family)
                cuts = np.maximum(cuts, keys[:, 4] >> shift & 0xFF)
                coarse[:, 4] |= cuts * (keys[:, 4] & absent == 0) << shift
        gone = layout.NO_SRC | layout.NO_DST
        coarse[coarse[:, 4] & gone == gone, 4] &= _WORD ^ layout.IPV6
        return coarse

    def makes(self, key: FlowKey) -> bool:
        """Whether `key` holds just the fields and prefix lengths of this choice."""
        return KeyChoice.of(key, self) == self

    def _mask(self, family: int) -> Words:
        """The bits of a key that survive, for IPv4 (0) or IPv6 (1); shape (5,)."""
        words: list[int] = []
        for lengths in (self.src, self.dst):
            cut = 128 if lengths is None else (32, 128)[family] - lengths[family]
            words += divmod((1 << 128) - (1 << cut), 1 << 64)
        numbers = self.proto * 0xFF << layout.PROTO_SHIFT
        numbers |= self.sport * 0xFFFF << layout.SPORT_SHIFT | self.dport * 0xFFFF
        return np.array([*words, 0xFF << 56 | numbers], np.uint64)

    def _absent(self) -> int:
        flags = (layout.NO_SRC, layout.NO_DST, layout.NO_PROTO, layout.NO_SPORT, layout.NO_DPORT)
        return sum(f for f, name in zip(flags, _FIELDS, strict=True) if not getattr(self, name))


FIVE_TUPLE = KeyChoice()


def _longest(keys: Keys, side: fields.Side) -> tuple[int, int] | None:
    """The longest prefix of each IP version; a version that is absent lacks nothing."""
    keys = keys[fields.has(keys, side)]
    if len(keys) == 0:
        return None
    lengths, ipv6 = fields.prefix_lengths(keys, side), fields.is_ipv6(keys)
    return int(lengths[~ipv6].max() if not ipv6.all() else 32), int(
        lengths[ipv6].max() if ipv6.any() else 128
    )


def _parse_term(term: str) -> dict[str, tuple[int, int]]:
    """The fields that one term names, each with the term's prefix lengths."""
    match = _TERM.fullmatch(term)
    if match is None:
        raise InputError(f"key {term!r}: write prefix lengths as in src/24 or src/24/48")
    name, ipv4, ipv6 = match.groups()
    name = re.sub("[ _]", "-", name)
    if name == "prefix":
        raise InputError("key 'prefix': say whose and how long, as in src/24/48 or dst/16")
    if name not in _NAMES:
        raise InputError(unknown("key", name, _NAMES))
    if ipv4 is None:
        return dict.fromkeys(_NAMES[name], _WHOLE)
    if not {"src", "dst"} & set(_NAMES[name]):
        raise InputError(f"key {term!r}: only addresses take a prefix length")
    lengths = int(ipv4), int(ipv6 or _IPV6_PREFIX)
    if lengths[0] > 32 or lengths[1] > 128:
        raise InputError(
            f"key {term!r}: give IPv4's prefix length (0 to 32), then IPv6's (0 to 128), "
            f"as in {name}/24/48"
        )
    return dict.fromkeys(_NAMES[name], lengths)
