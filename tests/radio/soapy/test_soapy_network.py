"""Three unmodified stations swap files through the test driver's air, where each hears itself."""

import random
import signal

import pytest

from support.processes import Processes
from support.soapy import only_test_driver

pytestmark = pytest.mark.slow

ONE_FREQUENCY = ("--frequency=915M",)
TWO_FREQUENCIES = "--uplink-frequency=434M", "--downlink-frequency=915M"


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    with only_test_driver(tmp_path_factory.mktemp("soapy"), "-O2", "-fcx-limited-range"):
        yield


def address(personality, ppm, more=""):
    return f"soapy:driver=apnctest,as={personality},air=air,ppm={ppm}{more}"


def alike(personality, ppm, more=""):
    """Radios whose oscillators are `ppm` off, and whose delays differ."""
    return [
        [f"--radio={address(personality, share * ppm, f',delay={delay}{more}')}"]
        for share, delay in ((-1, 31.3), (1, 44.9), (0.2, 20.5))
    ]


def swap_files(folder, radios, *flags):
    """Returns the relay's collisions that decoded."""
    a, b = random.Random(1).randbytes(20_000), random.Random(2).randbytes(16_000)
    (folder / "a.bin").write_bytes(a)
    (folder / "b.bin").write_bytes(b)
    common = "--rx-gain=30", "--tx-gain=10", "--json", *flags
    with Processes(folder) as apnc:
        stations = relay, *nodes = [
            apnc("relay", *radios[0], *common),
            apnc("node", "A", *radios[1], *common, "--send=a.bin", "--out=A"),
            apnc("node", "B", *radios[2], *common, "--send=b.bin", "--out=B"),
        ]
        relay.until(
            lambda: (
                all("delivered" in node.stderr for node in nodes)
                or any(node.popen.poll() is not None for node in nodes)
            )
        )
        for station in stations:
            station.popen.send_signal(signal.SIGTERM)
        for station in stations:
            assert station.wait() == 0, station.stderr
    assert (folder / "B" / "a.bin").read_bytes() == a
    assert (folder / "A" / "b.bin").read_bytes() == b
    heard = [line for line in relay.json_lines() if line["event"] == "heard"]
    return [burst for burst in heard if burst["nodes"] == "AB" and burst["block"]]


@pytest.mark.parametrize("frequencies", [ONE_FREQUENCY, TWO_FREQUENCIES], ids=["one", "two"])
@pytest.mark.parametrize(
    ("personality", "ppm"), [("uhd", 2), ("bladerf", 1), ("lime", 4), ("pluto", 25)]
)
def test_three_radios_of_a_kind(driver, tmp_path, personality, ppm, frequencies):
    assert len(swap_files(tmp_path, alike(personality, ppm), *frequencies)) > 100


@pytest.mark.parametrize(
    "personality", ["uhd", "bladerf", "lime", pytest.param("pluto", marks=pytest.mark.ci)]
)
def test_the_hosts_stall_in_the_middle(driver, tmp_path, personality):
    radios = alike(personality, 1, ",stall=1000000:47000")
    assert swap_files(tmp_path, radios, *ONE_FREQUENCY)


def test_the_profile_auto(driver, tmp_path):
    assert swap_files(tmp_path, alike("pluto", 25), *ONE_FREQUENCY, "--profile=auto")


@pytest.mark.parametrize("frequencies", [ONE_FREQUENCY, TWO_FREQUENCIES], ids=["one", "two"])
def test_an_rtl_sdr_and_a_hackrf_each(driver, tmp_path, frequencies):
    """Each RTL-SDR is corrected to its HackRF's oscillator, to the nearest ppm."""
    radios = [
        [f"--radio={address('rtlsdr', rx)}?ppm={round(rx - tx)}", f"--tx={address('hackrf', tx)}"]
        for rx, tx in ((61.4, -8), (-37.7, 12), (84.6, 3))
    ]
    assert len(swap_files(tmp_path, radios, *frequencies, "--turnaround=400")) > 100
