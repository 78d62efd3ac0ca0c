import io
import sys

import pytest

from whale_base.compiling import before_compiling
from whale_base.kernels import kernel
from whalewatch.terminal.progress import announce_compiling, reading_progress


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


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_announced_once_on_a_terminal(monkeypatch, tmp_path, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("whale_base.kernel_cache.folders", lambda: [tmp_path])

    def same(number):
        return number

    same.__module__ = "whale_base"  # only the project's own kernels are kept
    with before_compiling(announce_compiling):
        assert (kernel(same)(1), kernel(same)(1.5)) == (1, 1.5)
    with before_compiling(announce_compiling):
        assert kernel(same)(2) == 2
    assert screen.getvalue().count("Compiling kernels") == terminal
