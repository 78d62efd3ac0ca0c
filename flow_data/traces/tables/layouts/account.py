"""What to tell the user about a layout: how it is read, and what it leaves in doubt."""

import re

from flow_data.traces.tables.layouts.layout import BYTE_ROLES, Layout
from flow_data.traces.tables.layouts.names import ONE_DIRECTION, resemblance
from flow_data.traces.tally import TableReading

_MOST_LISTED = 12


def reading(layout: Layout) -> TableReading:
    columns = {
        role: "+".join(column.name + ":total" * column.running for column in columns)
        for role, columns in layout.roles.items()
        if layout.has_bytes or role not in BYTE_ROLES
    }
    unused = list(_spare(layout))[:_MOST_LISTED]
    return TableReading(
        layout.dialect.name, layout.dialect.title, columns, unused, frame_bytes(layout)
    )


def frame_bytes(layout: Layout) -> bool:
    """Whether its bytes are those of whole frames."""
    lengths = re.compile("(frame|wscol)?len(gth)?")
    listed = layout.dialect.name in ("wireshark", "tshark") and layout.has("bytes")
    whole = layout.dialect.frame_bytes or (listed and lengths.fullmatch(layout["bytes"][0].plain))
    return layout.has_bytes and bool(whole)


def _spare(layout: Layout) -> dict[str, str]:
    """The columns that are not read, though they look like a role, and that role."""
    used = set(layout.used)
    spare = {name: resemblance(name) for at, name in enumerate(layout.names) if at not in used}
    return {name: role for name, role in spare.items() if role}


def doubts(layout: Layout) -> list[str]:
    """A sentence for each thing that this table cannot tell, or that may be in a spare column."""
    like = {role: repr(name) for name, role in reversed(_spare(layout).items())}
    found = []
    if "packets" in like and not layout.flow_records:
        found.append(
            f"each row counts as one packet; if {like['packets']} holds counts, "
            "name it with --columns packets=NAME"
        )
    elif "packets" in like and not layout.has("reverse_packets", "both_ways"):
        counted = layout["packets"][0]
        found.append(
            f"only {counted.name!r} is counted; if {like['packets']} counts the "
            f"{'other direction' if re.fullmatch(ONE_DIRECTION, counted.plain) else 'replies'}, "
            "name it with --columns reverse_packets=NAME"
        )
    if layout.has("both_ways") and not layout.two_way:
        found.append(
            f"{layout['both_ways'][0].name!r} may add up both directions, and all are "
            "counted from the source; Argus tells them apart with `ra -s +spkts +dpkts`"
        )
    if layout.dialect.one_way and not layout.two_way:
        found.append(layout.dialect.one_way)
    if not layout.has_bytes and layout.has(*BYTE_ROLES):
        found.append(
            "bytes are left out, since the packets have two directions and the bytes have one; "
            "name both with --columns bytes=NAME,reverse_bytes=NAME"
        )
    elif layout.has("reverse_bytes") and not layout.has("reverse_packets", "both_ways"):
        found.append(f"{layout['reverse_bytes'][0].name!r} is left out, as replies have no packets")
    spans = layout.has("duration") or (layout.has("time") and layout.has("end"))
    for role, lacking, what in (
        ("bytes", not layout.has(*BYTE_ROLES), "IP bytes"),
        ("sampling", not layout.has("sampling"), "the exporter's sampling rate"),
        ("time", not layout.has("time", "date", "end"), "the time"),
        ("duration", layout.flow_records and not spans, "a duration (or, with end=NAME, an end)"),
    ):
        if lacking and role in like:
            found.append(
                f"{like[role]} is not read; if it holds {what}, name it with --columns {role}=NAME"
            )
    return found
