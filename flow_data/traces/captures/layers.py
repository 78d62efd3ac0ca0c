"""What can come next in a frame: an EtherType, another kind of header, or a reason to skip it."""

from flow_data.traces.octets import step

IPV4, IPV6, ETHERNET, LLC, PPP, MPLS = 0x0800, 0x86DD, 0x6558, 0x8870, 0x880B, 0x8847
SERVICE_HEADER = 0x894F
RADIOTAP, WIFI, PADDED_WIFI = range(0x10000, 0x10003)  # these have no EtherType
NOT_IP, TRUNCATED, MALFORMED, ENCRYPTED, UNKNOWN_LINK, UNKNOWN_TYPE = range(-1, -7, -1)
REASONS = {
    NOT_IP: "not_ip",
    TRUNCATED: "truncated",
    MALFORMED: "malformed",
    ENCRYPTED: "encrypted",
    UNKNOWN_LINK: "unsupported_link",
    UNKNOWN_TYPE: "not_ip",
}
RAW_IP = 101
"""A link type."""
BARE = 0x20000
"""Added to an EtherType, the link type of a frame that starts with that layer."""


@step
def is_vlan(kind: int) -> bool:
    return kind == 0x8100 or kind == 0x88A8 or kind == 0x9100 or kind == 0x9200


@step
def numbered_layer(number: int) -> int:
    """The next layer as NSH and VXLAN-GPE number it."""
    return (NOT_IP, IPV4, IPV6, ETHERNET, SERVICE_HEADER, MPLS)[number if number <= 5 else 0]
