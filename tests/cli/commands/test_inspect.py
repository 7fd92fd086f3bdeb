import numpy as np
import pytest

from apnc.cli.main import main
from apnc.lab.diagnosis.figure import draw
from apnc.lab.diagnosis.inspection import Inspection
from apnc.proto.settings import Settings
from apnc.radio.open import open_unshifted
from support.recordings import pcm, sigmf_pair
from support.rtl_server import rtl_server
from support.streams import DATA, noise, read_file

TUNED_LOW = DATA / "inputs" / "tuned-250k-low.sigmf-meta"


def test_facts_and_their_origins(apnc):
    [report] = apnc("inspect", TUNED_LOW, "--frequency", "915M", "--sample-rate", "4M")
    assert report["format"] == {"value": "ci16_le", "origin": "header"}
    assert report["sample_rate_hz"] == {"value": 4e6, "origin": "flag"}
    assert report["centre_hz"] == {"value": 914.75e6, "origin": "header"}
    assert (report["samples"], report["likely_cause"]) == (16_365, None)
    power = np.mean(np.abs(read_file(TUNED_LOW)) ** 2)
    assert report["level_dbfs"] == pytest.approx(10 * np.log10(power), abs=0.06)
    assert report["band"]["centre_hz"] == pytest.approx(250e3, abs=50e3)
    assert report["band"]["width_hz"] == pytest.approx(1e6, rel=0.25)
    assert (report["bursts"]["nodes"], report["bursts"]["failed"]) == ({"AB": 3}, 0)


@pytest.mark.parametrize(
    "content", [b"", bytes(8), b"\xff" * 80_000, noise(9000).tobytes()], ids=len
)
def test_anything_can_be_described_even_if_too_slow_for_our_signal(tmp_path, capsys, content):
    (tmp_path / "x_433.92M_250k.cf32").write_bytes(content)
    assert main(["inspect", str(tmp_path / "x_433.92M_250k.cf32")]) == 0
    out = capsys.readouterr().out
    assert "433,920,000 Hz, from the name" in out
    assert "0 good, 0 failed, on the uplink at 125,000 baud\nLikely cause" in out


def test_a_radio_is_read_for_a_while(apnc):
    with rtl_server(pcm(noise(30_000), "u1", 128, 127.5)) as server:
        [report] = apnc("inspect", server.address, "--duration", 0.01, "--frequency", "915M")
    assert report["samples"] == 20_000
    assert report["centre_hz"] == {"value": 915e6, "origin": "radio"}


@pytest.mark.slow
@pytest.mark.parametrize("is_swapped", [False, True])
def test_the_plot_marks_each_burst_and_shows_its_symbols(apnc, tmp_path, is_swapped):
    flags = "--nodes A --bursts 3 --esn0 25 --seed 1 --sample-rate 2.4M --carrier-offset-a 9k"
    sent = apnc("transmit", tmp_path / "sent.cf32", *flags.split())
    samples = np.fromfile(tmp_path / "sent.cf32", np.complex64)
    captures = [{"global_index": 0}, {"sample_start": 50, "global_index": 10**6}]
    data = (1j * samples.conj() if is_swapped else samples).tobytes()
    path = sigmf_pair(tmp_path, data, captures=captures, sample_rate=2.4e6)
    with open_unshifted(str(path), Settings()) as source:
        inspection = Inspection(source, Settings(), "uplink")
        inspection.run(1)
    starts = [mark.start for mark in inspection.marks]
    assert starts == pytest.approx([burst["sample"] for burst in sent], abs=1)
    points = inspection.constellation.points
    assert np.sqrt(np.mean(np.abs(points - np.sign(points.real)) ** 2)) < 0.08  # noise gives 0.056
    titles = [axes.get_title() for axes in draw(inspection, inspection.report(), "$").axes]
    assert {"Spectrum", "Waterfall", inspection.constellation.title} <= set(titles)


@pytest.mark.slow
@pytest.mark.parametrize(
    "content", [b"", bytes(80_000), b"\xff" * 80_000, b"\x7e" * 80_008], ids=len
)
def test_anything_can_be_drawn(apnc, tmp_path, content):
    (tmp_path / "x_2M.cf32").write_bytes(content)
    apnc("inspect", tmp_path / "x_2M.cf32", "--plot", tmp_path / "x.png")
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("flags", ["--plot x.txt", "--plot absent/x.png", "--duration 0"])
def test_a_bad_flag_is_refused_before_reading(flags, capsys):
    assert main(["inspect", str(TUNED_LOW), *flags.split()]) == 2
    assert capsys.readouterr().out == ""
