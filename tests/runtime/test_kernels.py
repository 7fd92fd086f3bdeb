"""No kernel is compiled or loaded inside a loop, whichever control is changed."""

import subprocess
import sys
from pathlib import Path

import pytest

# numba takes its compiler's lock both to compile a kernel and to load one from the cache. Each
# case needs a process of its own, in which no other test has loaded anything.
SCRIPT = """
import sys
from numba.core import event
from apnc.proto.settings import Settings
from apnc.runtime import emulator, station
from support.dashboard import Watched

settings = Settings(**eval(sys.argv[1]))
with event.install_recorder("numba:compiler_lock") as before:
    emulator.load_kernels(settings)
    station.load_kernels(settings, selectable=True)
watched = Watched(**settings.given())
with event.install_recorder("numba:compiler_lock") as after:
    watched.run(2)
    for changes in (
        {"esn0_db": 1, "misalignment_symbols": -0.2, "imbalance_db": 4},
        {"carrier_offset_hz": 300, "fading": "rician"},
        {"fading": "rayleigh", "esn0_db": 8},
        {"multipath": "ETU", "doppler_hz": 5, "tones_hz": "100000"},
        {"click_rate_hz": 500, "interferer_rate_hz": 500, "gain_step_rate_hz": 100},
        *({"receiver": name} for name in ("I", "II", "III", "IV", "ours")),
    ):
        watched.control(**changes)
        watched.run(2)
        assert changes.items() <= watched.board.controls(watched.time).items()
print(bool(before.buffer), len(after.buffer))
"""


@pytest.mark.parametrize("settings", [{}, {"solution": "II", "preset": "realistic"}], ids=str)
def test_no_control_loads_a_kernel(settings):
    command = [sys.executable, "-c", SCRIPT, repr(settings)]
    run = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert run.stdout == "True 0\n", run.stderr
