"""The SoapySDR test driver: builds it, and lets the library load nothing else."""

import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def only_test_driver(folder, *compiler_flags):
    """This process keeps the first that it loads. Those that it starts get this one."""
    if not (shutil.which("g++") and Path("/usr/include/SoapySDR/Device.hpp").exists()):
        pytest.skip("needs g++ and libsoapysdr-dev")
    source, module = Path(__file__).with_name("driver.cpp"), folder / "libapnctest.so"
    flags = "-std=c++17", "-shared", "-fPIC", *compiler_flags
    if not module.exists():
        subprocess.run(["g++", *flags, source, "-o", module, "-lSoapySDR"], check=True)
    with pytest.MonkeyPatch.context() as patch:
        # No installed module may load: some look for radios on the network.
        patch.setenv("SOAPY_SDR_ROOT", str(folder / "nothing"))
        patch.setenv("SOAPY_SDR_PLUGIN_PATH", str(folder))
        yield
