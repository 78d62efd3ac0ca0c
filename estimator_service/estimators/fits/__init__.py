"""How well an estimate explains the counts."""
