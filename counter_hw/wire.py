"""The snapshot format: versioned JSON, as `docs/protocol.md` specifies it."""

import base64
import json
from typing import Any

import numpy as np
from pydantic import Field, ValidationError

from counter_hw.device import MAX_BANKS, MAX_DECLARED
from counter_hw.kind import Document, State
from counter_hw.modes import kind_of
from counter_hw.parts import Count, Name, Part
from counter_hw.sampler import MAX_ONE_IN, MAX_RING
from counter_hw.snapshot import FlowTable, SampledKeys, Snapshot
from flow_data.keys import KEY_WORDS, Keys, well_formed
from flow_data.table import KeyTable
from whale_base.errors import InputError
from whale_base.text import decode_text

__all__ = ["MAX_BYTES", "VERSION", "VersionError", "decode", "encode"]

FORMAT = "whalewatch-snapshot"
VERSION = 1
MAX_BYTES = 128 << 20


class VersionError(InputError):
    """A snapshot in a version of the format that this release cannot read."""


class _Bank(Part):
    name: Name
    mode: str


class _Samples(Part):
    one_in: int = Field(ge=1, le=MAX_ONE_IN)
    first: Count
    keys: str


class _Table(Part):
    id: Name
    keys: str | None = None


class _Snapshot(Part):
    router: Name
    boot_id: Name
    sequence: Count
    time: float = Field(ge=0, le=1e12)
    final: bool = False
    banks: list[_Bank] = Field(min_length=1, max_length=MAX_BANKS, fail_fast=True)
    samples: _Samples | None = None
    flow_table: _Table | None = None


def encode(snapshot: Snapshot) -> bytes:
    """Write a snapshot as JSON."""
    samples, table = snapshot.samples, snapshot.flow_table
    document = {
        "format": FORMAT,
        "version": VERSION,
        "router": snapshot.router,
        "boot_id": snapshot.boot_id,
        "sequence": snapshot.sequence,
        "time": snapshot.time,
        "final": snapshot.final,
        "banks": [{"name": name, **bank.document()} for name, bank in snapshot.banks.items()],
        "samples": samples
        and {"one_in": samples.one_in, "first": samples.first, "keys": _encode_keys(samples.keys)},
        "flow_table": table
        and {"id": table.id, "keys": None if table.keys is None else _encode_keys(table.keys)},
    }
    return json.dumps(document, separators=(",", ":"), default=int).encode()


def decode(data: bytes) -> Snapshot:
    """Read a snapshot, or raise `InputError` with the field at fault."""
    if len(data) > MAX_BYTES:
        raise InputError(f"the snapshot is larger than the limit of {MAX_BYTES >> 20} MiB")
    document = _document(data)
    try:
        parsed = _Snapshot.model_validate(document)
    except ValidationError as error:
        raise _mistake(error) from None
    banks = {
        bank.name: _bank_state(bank, document["banks"][at], at)
        for at, bank in enumerate(parsed.banks)
    }
    if len(banks) < len(parsed.banks):
        raise InputError("snapshot field banks: two banks have the same name")
    samples = _sampled_keys(parsed.samples) if parsed.samples else None
    table = _flow_table(parsed.flow_table) if parsed.flow_table else None
    if table is None and any(bank.spec.needs_table for bank in banks.values()):
        raise InputError("snapshot field flow_table: only hashed wiring works without one")
    return Snapshot(
        parsed.router,
        parsed.boot_id,
        parsed.sequence,
        parsed.time,
        banks,
        samples,
        table,
        parsed.final,
    )


def _document(data: bytes) -> dict[str, Any]:
    text = decode_text(data)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the snapshot is not valid JSON: {error}") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'this is not a snapshot: it lacks "format": "{FORMAT}"')
    if document.get("version") != VERSION:
        found = repr(document.get("version"))[:40]
        raise VersionError(f"snapshot version {found} is unknown; this release reads {VERSION}")
    return document


def _mistake(error: ValidationError, *within: str | int) -> InputError:
    first = error.errors()[0]
    place = ".".join(map(str, (*within, *first["loc"])))
    return InputError(f"snapshot field {place}: {first['msg']}")


def _bank_state(bank: _Bank, document: Document, at: int) -> State:
    try:
        return kind_of(bank.mode).read_state(document)
    except ValidationError as error:
        raise _mistake(error, "banks", at) from None
    except InputError as error:
        raise InputError(f"snapshot bank {bank.name!r}: {error}") from None


def _sampled_keys(samples: _Samples) -> SampledKeys:
    keys = _decode_keys(samples.keys, "samples.keys", MAX_RING)
    return SampledKeys(samples.one_in, samples.first, keys)


def _flow_table(table: _Table) -> FlowTable:
    if table.keys is None:
        return FlowTable(table.id, None)
    keys = _decode_keys(table.keys, "flow_table.keys", MAX_DECLARED)
    distinct = KeyTable.of(keys)
    if len(distinct) < len(keys):
        raise InputError("snapshot field flow_table.keys: a key is listed twice")
    return FlowTable(table.id, keys)


def _encode_keys(keys: Keys) -> str:
    return base64.b64encode(keys.astype(">u8").tobytes()).decode()


def _decode_keys(text: str, place: str, limit: int) -> Keys:
    try:
        words = np.frombuffer(base64.b64decode(text, validate=True), ">u8")
        keys = words.reshape(-1, KEY_WORDS).astype(np.uint64)
    except ValueError:
        raise InputError(f"snapshot field {place}: not base64 of 40-byte keys") from None
    if len(keys) > limit:
        raise InputError(f"snapshot field {place}: more than the limit of {limit:,} keys")
    if not well_formed(keys):
        raise InputError(f"snapshot field {place}: a key sets bits that must be zero")
    return keys
