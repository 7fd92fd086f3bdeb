import pytest

from support.processes import Processes


@pytest.fixture
def apnc(tmp_path):
    """Starts `apnc` with the given arguments, in the test's own folder."""
    with Processes(tmp_path) as start:
        yield start
