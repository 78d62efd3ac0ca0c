"""The paper's three experiments, as tables and figures."""
