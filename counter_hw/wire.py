"""The snapshot format: versioned JSON, as `docs/protocol.md` specifies it."""

import base64
import json
from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from counter_hw.device import MAX_BANKS, MAX_DECLARED
from counter_hw.sampler import MAX_ONE_IN, MAX_RING
from counter_hw.snapshot import BankState, FlowTable, SampledKeys, Snapshot
from counter_hw.spec import BankSpec, Mode, Overflow
from counter_hw.wiring import MAX_COUNTERS, Wiring, WiringKind
from flow_data.keys import KEY_WORDS, Keys, well_formed
from flow_data.table import KeyTable
from whale_base.errors import InputError
from whale_base.text import decode_text

__all__ = ["MAX_BYTES", "VERSION", "VersionError", "decode", "encode"]

FORMAT = "whalewatch-snapshot"
VERSION = 1
MAX_BYTES = 128 << 20

_Word = Annotated[int, Field(ge=0, lt=2**64)]
_Count = Annotated[int, Field(ge=0, lt=2**63)]
_Name = Annotated[str, Field(min_length=1, max_length=200)]


class VersionError(InputError):
    """A snapshot in a version of the format that this release cannot read."""


class _Part(BaseModel):
    # Unknown fields are ignored, so that a device may add its own.
    model_config = ConfigDict(strict=True, allow_inf_nan=False, defer_build=True)


class _Wiring(_Part):
    kind: WiringKind
    counters: int
    degree: int
    seed: int


class _Bank(_Part):
    name: _Name
    mode: Mode
    wiring: _Wiring
    width: int
    overflow: Overflow
    total: _Word
    counters: list[_Word] = Field(max_length=MAX_COUNTERS, fail_fast=True)


class _Samples(_Part):
    one_in: int = Field(ge=1, le=MAX_ONE_IN)
    first: _Count
    keys: str


class _Table(_Part):
    id: _Name
    keys: str | None = None


class _Snapshot(_Part):
    router: _Name
    boot_id: _Name
    sequence: _Count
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
        "banks": [
            {"name": name, **asdict(bank.spec), "total": bank.total}
            | {"counters": bank.counters.tolist()}
            for name, bank in snapshot.banks.items()
        ],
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
    try:
        parsed = _Snapshot.model_validate(_document(data))
    except ValidationError as error:
        first = error.errors()[0]
        place = ".".join(map(str, first["loc"]))
        raise InputError(f"snapshot field {place}: {first['msg']}") from None
    banks = {bank.name: _bank_state(bank) for bank in parsed.banks}
    if len(banks) < len(parsed.banks):
        raise InputError("snapshot field banks: two banks have the same name")
    samples = _sampled_keys(parsed.samples) if parsed.samples else None
    table = _flow_table(parsed.flow_table) if parsed.flow_table else None
    if table is None and any(bank.spec.wiring.kind != "hashed" for bank in banks.values()):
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


def _bank_state(bank: _Bank) -> BankState:
    try:
        spec = BankSpec(bank.mode, Wiring(**bank.wiring.model_dump()), bank.width, bank.overflow)
        counters = np.array(bank.counters, np.uint64)
        if len(counters) != spec.wiring.counters:
            raise InputError(f"{len(counters)} counters, but the wiring has {spec.wiring.counters}")
        if counters.max() > spec.largest:
            raise InputError(f"counter {counters.argmax()} does not fit in {spec.width} bits")
    except InputError as error:
        raise InputError(f"snapshot bank {bank.name!r}: {error}") from None
    return BankState(spec, counters, bank.total)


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
