from itertools import count

import pytest

from tests.flow_data.traces.captures import replay


@pytest.fixture
def save(tmp_path):
    """Write content to a file whose name gives nothing away."""
    numbers = count(1)

    def save(content):
        path = tmp_path / f"file{next(numbers)}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def read(save):
    """Replay files with these contents."""
    return lambda *contents, **options: replay(*map(save, contents), **options)
