"""Whalewatch's methods and their rivals on the same packets, over a range of SRAM budgets."""
