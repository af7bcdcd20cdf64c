"""Fixtures for tests of real nodes. ../conftest.py keeps them in a domain on this machine."""

import pytest
from harness import Bench


@pytest.fixture
def ros(tmp_path):
    """A `harness.Bench`: starts node processes, talks to them, and ends them afterwards."""
    bench = Bench(tmp_path)
    yield bench
    bench.close()
