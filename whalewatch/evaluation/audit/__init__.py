"""Auditing a wiring: its degrees, expansion and RIP-1 ratios, and the paper's risk bounds."""
