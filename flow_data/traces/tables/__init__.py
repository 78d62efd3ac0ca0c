"""Packet lists and flow records: CSV and its relatives, and JSON."""
