"""The kind of bank behind each mode."""

from typing import get_args

from counter_hw.cache import documents as cache_documents
from counter_hw.cache.bank import CacheBank
from counter_hw.cache.counts import CacheCounts
from counter_hw.kind import Kind
from counter_hw.shared import documents
from counter_hw.shared.bank import Bank
from counter_hw.shared.spec import SharedMode
from counter_hw.shared.state import BankCounts
from whale_base.errors import InputError, unknown

_SHARED = Kind(
    lambda spec, given: Bank(spec, given.seed, given.cycle, given.declared),
    documents.read_spec,
    documents.read_state,
    BankCounts.from_words,
)
_CACHE = Kind(
    lambda spec, given: CacheBank(spec, given.seed, given.ring),
    cache_documents.read_spec,
    cache_documents.read_state,
    CacheCounts.from_words,
)
MODES: dict[str, Kind] = dict.fromkeys(get_args(SharedMode), _SHARED) | {"cache": _CACHE}


def kind_of(mode: str) -> Kind:
    """The kind of bank that has this mode."""
    if mode not in MODES:
        raise InputError(unknown("mode", mode, MODES))
    return MODES[mode]
