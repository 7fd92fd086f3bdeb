"""What leaves each radio's DAC, and when."""

from contextlib import closing

import numpy as np
import pytest

from apnc.proto.errors import RunError
from apnc.proto.settings import Settings
from apnc.proto.stream import Chunk
from apnc.radio.interface import Faults
from apnc.radio.open import open_radio, open_sink
from support.streams import chunks_of, noise

TUNED = Settings(frequency_hz="915M")
SIGNAL = noise(3_100_000)
STEP = 2 / 2048  # of a 12-bit DAC, at the default full scale


def answer(address, until, settings=TUNED, tx=None):
    """Plays a station that sends `SIGNAL`, sample n at count n. Gives its end and its faults."""
    with closing(open_radio(address, "A", settings, tx)) as radio:
        end = 0
        while end < until:
            [heard] = chunks_of(radio.source, 1)
            start, end = (count + settings.turnaround_samples for count in (heard.start, heard.end))
            radio.sink.write(Chunk(start, SIGNAL[start:end]))
    return end, radio.sink.faults


def latency(sent, start, end):
    """By how many ticks `SIGNAL[start:end]` left late. It must have left whole."""
    piece = SIGNAL[start:end]
    near = np.flatnonzero(np.abs(sent - piece[0]) < 2 * STEP)
    near = near[near + len(piece) <= len(sent)]
    [tick] = [n for n in near if np.abs(sent[n : n + len(piece)] - piece).max() < 2 * STEP]
    return tick - start


@pytest.mark.parametrize("personality", ["plain", "uhd", "bladerf", "lime", "pluto"])
def test_a_station_sends_each_sample_at_its_count(device, personality):
    end, faults = answer(device(personality), 100_000)
    assert latency(device.sent(), TUNED.turnaround_samples, end) == 0
    assert faults == Faults()


@pytest.mark.parametrize("away", [50_000, 400_000])
@pytest.mark.parametrize("personality", ["uhd", "bladerf", "lime"])
def test_a_stall_costs_samples_but_leaves_no_delay(device, personality, away):
    end, faults = answer(device(personality, f",stall=20000:{away}"), away + 100_000)
    assert latency(device.sent(), away + 65_000, end) == 0
    assert faults.late_writes > 0 or (personality, away) == ("bladerf", 400_000)


def test_a_skip_ends_the_burst_so_that_a_usrp_reads_the_next_stamp(device):
    with closing(open_radio(device("uhd"), "A", TUNED.replace(antennas=2))) as radio:
        chunks_of(radio.source, 1)
        for start in (20_000, 30_000, 25_000):
            radio.sink.write(Chunk(start, SIGNAL[start : start + 500]))
    assert [latency(device.sent(), start, start + 500) for start in (20_000, 30_000)] == [0, 0]
    assert radio.sink.faults == Faults(late_writes=1)
    assert not device.logged("tx1")


def test_a_sequence_error_is_counted(device):
    assert answer(device("uhd", ",scramble=9000"), 60_000)[1] == Faults(bad_messages=1)


def test_full_scale_does_not_wrap_on_a_bladerf(device):
    with open_sink(device("bladerf"), TUNED) as sink:
        sink.write(Chunk(0, np.array([2 + 9j, -2 - 9j], np.complex64)))
    assert device.sent()[:2].tolist() == [(2 - STEP) * (1 + 1j), (2 - STEP) * (-1 - 1j)]


@pytest.mark.parametrize("personality", ["uhd", "bladerf", "lime", "hackrf", "pluto"])
def test_a_short_run_goes_out_whole_with_its_silences(device, personality):
    with open_sink(device(personality), TUNED.replace(sample_rate_hz="10M")) as sink:
        sink.write(Chunk(0, SIGNAL[:3]))
        sink.write(Chunk(4093, SIGNAL[4093:9000]))
    late = latency(device.sent(), 4093, 9000)
    assert np.allclose(device.sent()[late:][:4093], np.r_[SIGNAL[:3], np.zeros(4090)], atol=STEP)
    assert sink.faults == Faults()


@pytest.mark.slow
def test_a_long_queue_is_not_cut_at_the_end(device):
    with open_sink(device("lime"), TUNED) as sink:
        sink.write(Chunk(3_500_000, SIGNAL[:1000]))
    assert latency(device.sent(), 0, 1000) == 3_500_000


def test_a_failed_write_on_a_pluto_is_not_three_samples(device):
    with (
        open_sink(device("pluto", ",unplug=0"), TUNED) as sink,
        pytest.raises(RunError, match="STREAM_ERROR"),
    ):
        sink.write(Chunk(0, SIGNAL[:10_000]))


def rtl_sdr_and_hackrf(device, folder, until, more=""):
    air = f",air={folder}/air"
    receiver = f"soapy:driver=apnctest,as=rtlsdr{air},replay=/dev/null{more}"
    return answer(receiver, until, TUNED.replace(turnaround_ms=380), device("hackrf", air))[1]


def test_the_buffers_of_a_hackrf_lie_within_the_turnaround(device, tmp_path):
    assert rtl_sdr_and_hackrf(device, tmp_path, 1_600_000) == Faults()
    assert latency(device.sent(), 760_000, 800_000) == 0


@pytest.mark.slow
@pytest.mark.parametrize("away", [200_000, 300_000, 500_000, 700_000, 1_000_000])
def test_a_stall_moves_a_hackrf_by_at_most_one_buffer(device, tmp_path, away):
    rtl_sdr_and_hackrf(device, tmp_path, 3_000_000, f",stall=300000:{away}")
    assert abs(latency(device.sent(), 2_100_000, 2_200_000)) <= 131_072
