from contextlib import closing

import pytest

from tests.link_probe.rig import Link, obstacle


@pytest.fixture(autouse=True)
def _without_sudo(monkeypatch):
    monkeypatch.delenv("SUDO_UID", raising=False)


@pytest.fixture
def link():
    """A veth pair. The test, and all that it starts, runs in the near namespace."""
    if obstacle():
        pytest.skip(obstacle())
    with closing(Link()) as made, made.near:
        yield made
