"""Packet lists and flow records: sources give chunks of columns, which one engine reads."""
