"""A kernel that first loads in mid-stream stalls the radio for a hundred bursts."""

import subprocess
import sys
from pathlib import Path

SCRIPT = """
import gc
from numba.core.dispatcher import Dispatcher
from apnc.phy.warmup import Settings, warm_up
from support.uplink import exchange

def loaded():
    kernels = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
    ours = [each for each in kernels if each.__module__.startswith(("apnc.phy", "apnc.dsp"))]
    return {(each.__name__, str(types)) for each in ours for types in each.signatures}

warm_up(Settings())
before = loaded()
for channel in (
    {"esn0_db": 0},
    {"esn0_db": 3, "gain_b_db": -12},
    {"preset": "realistic", "doppler_hz": 200},
    {"sample_rate_hz": 2.4e6, "clock_offset_a_ppm": 150},
    {"multipath": "COST207-BU", "esn0_db": 3, "antennas": 3, "carrier_offset_a_hz": 50e3},
    {"multipath": "0:0/4.3:0", "esn0_db": -1, "profile": "qpsk"},
    {"tones_hz": "150k", "click_rate_hz": 2000, "gain_step_every": 2, "antennas": 2},
    {"click_rate_hz": 3000, "gain_step_every": 2, "iq_swapped": True},
):
    exchange(12, **channel)
print(len(before) > 10, *sorted(loaded() - before))
"""


def test_no_kernel_loads_after_the_warm_up():
    tests = Path(__file__).parents[1]
    run = subprocess.run([sys.executable, "-c", SCRIPT], cwd=tests, capture_output=True, text=True)
    assert run.stdout == "True\n", run.stdout + run.stderr
