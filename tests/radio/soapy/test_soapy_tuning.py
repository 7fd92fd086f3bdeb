"""Through the real SoapySDR library, to the driver in support/soapy."""

import ctypes.util
import logging
from contextlib import closing

import pytest

from apnc.proto.errors import InputError
from apnc.proto.settings import Settings
from apnc.proto.stream import Chunk
from apnc.radio.open import open_radio, open_sink, open_source, settings_for
from apnc.radio.soapy import library, tuning
from support.streams import chunks_of, noise

TUNED = Settings(frequency_hz="915M", tx_gain_db=10)


def station(address, settings, tx=None):
    return closing(open_radio(address, "A", settings, tx))


def test_both_directions_are_set_up_before_either_starts(device):
    settings = TUNED.replace(rx_gain_db=30, tx_gain_db=-3.5)
    rx, tx = device("uhd", "?channel=1&antenna=RX2"), device("uhd", "?antenna=TX/RX")
    with station(rx, settings, tx) as radio:
        chunks_of(radio.source, 1)
        radio.sink.write(Chunk(40_000, noise(10)))
    assert device.logged() == [
        "rx1 antenna RX2",
        "rx1 rate 2000000",
        "rx1 frequency 915000000",
        "rx1 bandwidth 2000000",
        "rx1 agc 0",
        "rx1 gain 30",
        "rx1 stream CF32",
        "tx0 antenna TX/RX",
        "tx0 rate 2000000",
        "tx0 frequency 915000000",
        "tx0 bandwidth 2000000",
        "tx0 gain -3.5",
        "tx0 stream CF32",
        "rx0 start now",
        "tx0 start now",
        "unmake",
    ]


@pytest.mark.parametrize(
    ("name", "frequencies", "heard", "sent"),
    [
        ("R", {"uplink_frequency_hz": "868M"}, 868, 915),
        ("A", {"uplink_frequency_hz": "868M"}, 915, 868),
        ("B", {"downlink_frequency_hz": "434M"}, 434, 915),
    ],
)
def test_each_link_has_its_frequency(device, name, frequencies, heard, sent):
    open_radio(device(), name, TUNED.replace(**frequencies)).close()
    expected = [f"rx0 frequency {heard}000000", f"tx0 frequency {sent}000000"]
    assert device.logged("frequency") == expected


def test_the_log_has_each_value_as_the_device_reports_it(device, caplog):
    caplog.set_level(logging.INFO)
    options = "?clock=external&time=external&bandwidth=6M&offset=-1.5M&stream=spp=200,WIRE=sc8"
    open_radio(device("uhd", options), "A", TUNED.replace(rx_gain_db=30)).close()
    common = "915000000 Hz, 2000000 samples a second"
    rest = "filter 6000000 Hz, LO offset -1500000 Hz"
    sources = "clock source external, time source external"
    assert [message.partition(" ")[2] for message in caplog.messages[:2]] == [
        f"receives: {common}, gain 30 dB, {rest}, antenna RX2, {sources}",
        f"sends: {common}, gain 10 dB, {rest}, antenna TX/RX, {sources}",
    ]
    assert device.logged("argument") == ["rx0 argument WIRE=sc8", "rx0 argument spp=200"]


def test_a_wide_filter_is_narrowed_to_the_signal_and_its_lo(device):
    open_source(device("uhd", "?offset=2M"), TUNED).close()
    assert device.logged("bandwidth") == ["rx0 bandwidth 6000000"]


@pytest.mark.parametrize(
    ("personality", "options", "changes", "warning"),
    [
        ("bladerf", "", {"tx_gain_db": None}, "its own gain of 56 dB"),
        ("bladerf", "", {"tx_gain_db": 80}, "80 dB into 66 dB"),
        ("lime", "?bandwidth=2M", {}, "filter 5000000 Hz wide"),
        ("uhd", "?stream=ssp=9", {}, "stream argument ssp; it knows WIRE, spp"),
    ],
)
def test_a_value_that_may_not_hold_earns_a_warning(
    device, caplog, personality, options, changes, warning
):
    with caplog.at_level(logging.WARNING, "apnc"):
        open_sink(device(personality, options), TUNED.replace(**changes)).close()
    assert [warning in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(
    ("personality", "more", "asked", "chosen"),
    [
        ("airspy", "", "2M", 2.5e6),
        ("airspy", "", "3M", 10e6),
        ("rtlsdr", ",step=2400000", "2M", 2.4e6),
    ],
)
def test_a_receiver_alone_makes_a_listener_at_a_rate_it_has(
    device, personality, more, asked, chosen
):
    settings = TUNED.replace(sample_rate_hz=asked)
    with closing(open_radio(device(personality, more), "R", settings)) as radio:
        assert radio.sink is None
        assert settings_for(radio.source, settings).sample_rate_hz == chosen
        assert radio.source.read(0.1)


@pytest.mark.parametrize(
    ("opener", "personality", "more", "changes", "cause"),
    [
        (open_source, "plain", "", {"frequency_hz": "9G"}, "out of tuning range"),
        (open_source, "uhd", "", {"frequency_hz": "9G"}, "it went to 6000000000 Hz"),
        (open_source, "plain", "?channel=2", {}, "no receive channel 2"),
        (open_source, "plain", "?channel=1", {"antennas": 2}, "channel 2, which 2 antennas need"),
        (open_source, "uhd", "?antenna=LNAW", {}, "antenna 'LNAW': it has RX2, TX/RX .*invalid"),
        (open_source, "lime", "?clock=gpsdo", {}, "'gpsdo': it has internal, external"),
        (open_source, "pluto", "?clock=external", {}, "clock source 'external': it has no choice"),
        (open_source, "bladerf", "?time=external", {}, "time source 'external': it has no choice"),
        (open_source, "airspy", "?bandwidth=2M", {}, "no filter"),
        (open_source, "uhd", "?bandwidth=2M&offset=1M", {}, "at least 3000000"),
        (open_source, "hackrf", "?ppm=9", {}, "leave out ppm"),
        (open_source, "uhd", "?offset=1M", {"frequency_hz": None}, "give --frequency"),
        *[
            (open_sink, personality, "?offset=1M", {}, "leave out offset")
            for personality in ("bladerf", "lime", "hackrf", "pluto")
        ],
        (open_sink, "rtlsdr", "", {}, "no transmit channel"),
        (open_sink, "plain", "", {"frequency_hz": None}, "give --frequency"),
        (open_sink, "plain", ",step=2500000", {}, "try --sample-rate 2500000"),
        (station, "hackrf", "", {}, "half duplex"),
        (station, "uhd", "?antenna=TX/RX", {}, "use antenna=RX2"),
        (station, "uhd", ",cable=0?clock=external", {}, "does not lock"),
        (station, "lime", ",drag=1", {}, "its receiver moved to 1000000"),
        (station, "bladerf", "", {"turnaround_ms": 4}, "hold 4.1 ms back: .* --turnaround 7"),
        (station, "pluto", "?stream=bufflen=65536", {}, "65,536 samples in, 4,096 samples out"),
    ],
)
def test_a_refusal_gives_the_reason_and_lets_go_of_the_device(
    device, monkeypatch, opener, personality, more, changes, cause
):
    monkeypatch.setattr(tuning, "_LOCK_S", 0)
    with pytest.raises(InputError, match=cause):
        opener(device(personality, more), TUNED.replace(**changes))
    assert device.logged("unmake", "start") == ["unmake"]


def test_a_hackrf_names_a_turnaround_that_it_then_takes(device):
    receiver = "soapy:driver=apnctest,as=rtlsdr?ppm=-31"
    with pytest.raises(InputError, match="--turnaround 394"):
        station(receiver, TUNED, device("hackrf"))
    with station(receiver, TUNED.replace(turnaround_ms=394), device("hackrf")) as radio:
        assert radio.sink


@pytest.mark.parametrize(
    ("options", "cause"),
    [("bandwidth=wide", "like 2.5M"), ("offset=9G", "like 2.5M"), ("stream=spp", "KEY=VALUE")],
)
def test_bad_options(device, options, cause):
    with pytest.raises(InputError, match=cause):
        open_source(f"soapy:driver=apnctest?{options}", TUNED)


def test_a_missing_module_says_what_to_install(device):
    with pytest.raises(InputError, match="soapysdr-module-"):
        open_source("soapy:driver=absent", TUNED)


def test_a_missing_library_says_what_to_install(device, monkeypatch):
    monkeypatch.setattr(ctypes.util, "find_library", lambda _: "libSoapySDR-absent.so")
    library.load.cache_clear()
    with pytest.raises(InputError, match="apt install libsoapysdr"):
        open_source("soapy:driver=absent", TUNED)
