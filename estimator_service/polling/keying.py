"""What a device means by a flow. One of version 1 does not say, so its keys must show it."""

from counter_hw.snapshot import Snapshot
from flow_data.key_choice import FIVE_TUPLE, KeyChoice
from flow_data.keys import FlowKey


def key_of(snapshot: Snapshot, last: Snapshot | None) -> KeyChoice:
    """What the snapshot says, or else what the first keys of its boot hold.

    Until there are any, it is taken to be as in the `last` snapshot.
    """
    is_recent = any(spec.first_version > 1 for spec in snapshot.specs.values())
    if is_recent or snapshot.key != FIVE_TUPLE:
        return snapshot.key
    known = FIVE_TUPLE if last is None else last.key
    source = snapshot.flow_table or snapshot.samples
    if source is None or source.keys is None or len(source.keys) == 0:
        return known
    keys = source.keys
    explained = known == FIVE_TUPLE or bool((known.apply(keys) == keys).all())
    if explained and last and last.boot_id == snapshot.boot_id and has_shown_keys(last):
        return known
    same = explained and known.makes(FlowKey.unpack(keys[0]))
    return known if same else KeyChoice.finest_in(keys)


def has_shown_keys(snapshot: Snapshot) -> bool:
    """Whether the device had sampled or declared any key by then."""
    return bool(snapshot.flow_table or (snapshot.samples and snapshot.samples.cursor))
