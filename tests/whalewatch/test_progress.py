import io
import sys

import pytest

from whalewatch.terminal.progress import reading_progress


@pytest.mark.parametrize(
    ("terminal", "delay", "shown"), [(True, 0, True), (True, 3600, False), (False, 0, False)]
)
def test_the_bar_is_only_for_long_reads_on_a_terminal(monkeypatch, terminal, delay, shown):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with reading_progress("[a].pcap", delay) as progress:
        progress(1_000_000, None)
        progress(1_000_000, 4_000_000)
    if shown:
        assert "[a].pcap" in screen.getvalue() and "25%" in screen.getvalue()
    else:
        assert screen.getvalue() == ""
