"""What can come next in a frame: an EtherType, another kind of header, or a reason to skip it."""

IPV4, IPV6, ETHERNET, LLC, PPP, MPLS = 0x0800, 0x86DD, 0x6558, 0x8870, 0x880B, 0x8847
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
