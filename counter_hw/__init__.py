"""The measuring hardware: flow keys, wiring, counter banks, the key sampler and snapshots.

The names below and `counter_hw.wire` are public; other modules may change.
"""

from counter_hw.cache.spec import CacheSpec
from counter_hw.device import Device
from counter_hw.mismatch import MismatchError
from counter_hw.shared.bank import Bank
from counter_hw.shared.spec import BankSpec
from counter_hw.snapshot import Snapshot
from counter_hw.window import Window
from counter_hw.wiring import Wiring
from flow_data.keys import FlowKey, pack_keys
from whale_base.errors import InputError

__all__ = [
    "Bank",
    "BankSpec",
    "CacheSpec",
    "Device",
    "FlowKey",
    "InputError",
    "MismatchError",
    "Snapshot",
    "Window",
    "Wiring",
    "pack_keys",
]
