"""The paper's kind of bank: counters that flows share, in the modes full, scatter and sliced."""
