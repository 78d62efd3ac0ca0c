"""Captures: their containers, the layers of a frame, and what a capture may hide."""
