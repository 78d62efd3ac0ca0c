"""Minimisers of a convex fit over x ≥ 0."""
