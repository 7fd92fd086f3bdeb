import numpy as np
import pytest

from support.soapy import only_test_driver


class Device:
    """A test radio's address, and what its driver wrote down."""

    def __init__(self, folder):
        self._log, self._sent = folder / "log", folder / "sent"

    def __call__(self, personality="plain", more=""):
        return f"soapy:driver=apnctest,as={personality},log={self._log},sent={self._sent}{more}"

    def logged(self, *words):
        lines = self._log.read_text().splitlines()
        return [line for line in lines if not words or set(words) & set(line.split())]

    def sent(self):
        """By the DAC's ticks, at the scale of the default settings."""
        return 2 * np.fromfile(self._sent, np.complex64)


@pytest.fixture(scope="session")
def module_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("soapy")


@pytest.fixture
def device(module_folder, tmp_path):
    with only_test_driver(module_folder):
        yield Device(tmp_path)
