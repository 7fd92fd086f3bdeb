import json
import re
import signal
import subprocess
import sys
import tarfile

import numpy as np
import pytest
import scipy.signal
import sigmf
import zmq

from apnc.cli.main import main
from support.recordings import pcm, pcm24, riff_chunk, sigmf_pair, wav
from support.rtl_server import rtl_server
from support.streams import CAPTURES, DATA, expected_blocks, needs_captures, read_file

APNC = [sys.executable, "-m", "apnc.cli"]
CLEAN = DATA / "gnuradio-clean.sigmf-meta"
BLOCKS = expected_blocks("gnuradio-clean")


@pytest.fixture
def decode(capsys):
    def run(source, *flags):
        assert main(["decode", str(source), "--json", *map(str, flags)]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    return run


def good(bursts):
    return [burst["block"] for burst in bursts if burst["ok"]]


def test_every_burst_from_gnu_radio_decodes(decode):
    bursts = decode(CLEAN)
    lines = (DATA / "gnuradio-clean.expected.jsonl").read_text().splitlines()
    assert [(burst["nodes"], burst["block"]) for burst in bursts] == [
        (burst["nodes"], burst["block"]) for burst in map(json.loads, lines)
    ]
    for burst in bursts:
        assert "".join(burst["esn0_db"]) == burst["nodes"]
        assert (burst["tau"] is None) == (burst["nodes"] != "AB")


def test_a_cheap_tuner_loses_at_most_one_burst(decode):
    found, sent = good(decode(DATA / "gnuradio-radio")), expected_blocks("gnuradio-radio")
    assert found == [block for block in sent if block in found]
    assert len(found) >= len(sent) - 1


def test_a_clean_recording_has_no_word_of_interference(decode):
    assert not [burst for burst in decode(CLEAN) if "interference" in burst]


@pytest.mark.parametrize(
    ("flags", "key", "row", "summary"),
    [
        ("--tones 150k", "tones_hz", r"tone \+150.0 kHz", "with tones"),
        ("--click-rate 500", "erased_samples", r"\d+ samples erased", "with clicks"),
        ("--gain-step-every 2", "gain_steps_db", r"gain -\d+\.\d dB", "with gain steps"),
    ],
)
def test_interference_is_reported(flags, key, row, summary, decode, tmp_path, capsys):
    source, copy = tmp_path / "in.sigmf-meta", tmp_path / "copy.sigmf-meta"
    assert main(["transmit", str(source), "--seed", "1", "--esn0", "15", *flags.split()]) == 0
    found = [each["interference"] for each in decode(source) if "interference" in each]
    assert {tuple(each) for each in found} == {("tones_hz", "erased_samples", "gain_steps_db")}
    count = sum(bool(each[key]) for each in found)
    assert count >= 3

    assert main(["decode", str(source), "--annotate", str(copy)]) == 0
    out, err = capsys.readouterr()
    assert re.search(row, out)
    assert f", {count} {summary}" in err
    notes = json.loads(copy.read_text())["annotations"]
    assert [note["apnc:interference"] for note in notes if "apnc:interference" in note] == found


def archive(folder, samples):
    sigmf_pair(folder, samples.tobytes(), "inner")
    with tarfile.open(folder / "packed", "w") as tar:
        for part in ("data", "meta"):
            tar.add(folder / f"inner.sigmf-{part}", f"inner/inner.sigmf-{part}")
    return (folder / "packed").read_bytes()


def sigmf_data(folder, samples):
    sigmf_pair(folder, b"", datatype="cu16_be")
    return pcm(samples, ">u2", 2**15, 2**15)


def wav_of(data, **form):
    return wav(riff_chunk(b"data", data), **form)


SAVERS = {
    "x_433.92M_2000k.cu8": lambda _, x: pcm(x, "u1", 128, 127.4),
    "X_2M.CS8": lambda _, x: pcm(x, "i1", 128),
    "usrp_samples_2M.dat": lambda _, x: pcm(x, "<i2", 2**15),
    "x_2M.sc16q11": lambda _, x: pcm(x, "<i2", 2048),
    "gqrx_20240101_120000_915000000_2000000_fc.raw": lambda _, x: (x * 300).tobytes(),
    "x-915MHz-2MSps.complex16s": lambda _, x: pcm(x, "i1", 128),
    "u8.wav": lambda _, x: wav_of(pcm(x, "u1", 128, 128), bits=8),
    "i16.wav": lambda _, x: wav_of(pcm(x, "<i2", 2**15)),
    "i24.wav": lambda _, x: wav_of(pcm24(x), bits=24),
    "i32.wav": lambda _, x: wav_of(pcm(x, "<i4", 2**31), bits=32),
    "f32.wav": lambda _, x: wav_of(x.tobytes(), bits=32, code=3),
    "x.sigmf-data": sigmf_data,
    "x.sigmf": archive,
}


@pytest.fixture(scope="module")
def samples():
    recording = read_file(CLEAN)
    return recording * (0.9 / float(np.abs(recording).max()))


@pytest.mark.parametrize("name", SAVERS)
def test_every_format_gives_the_same_blocks(decode, tmp_path, samples, name):
    (tmp_path / name).write_bytes(SAVERS[name](tmp_path, samples))
    assert good(decode(tmp_path / name)) == BLOCKS


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags"),
    [("X_2M.CS8", ["--format", "ci8", "--sample-rate", "2M"]), ("i16.wav", []), ("x.sigmf", [])],
)
def test_standard_input(tmp_path, samples, name, flags):
    command, data = [*APNC, "decode", "-", "--json", *flags], SAVERS[name](tmp_path, samples)
    done = subprocess.run(command, input=data, capture_output=True, check=True)
    assert good(map(json.loads, done.stdout.splitlines())) == BLOCKS


def test_rtl_tcp(decode, samples):
    with rtl_server(pcm(samples, "u1", 128, 127.4)) as server:
        assert good(decode(server.address)) == BLOCKS


def test_the_table_and_the_summary_of_a_recording_with_a_gap(capsys, tmp_path, samples):
    captures = [
        {"sample_start": 0, "global_index": 0},
        {"sample_start": 30_000, "global_index": 35_000},
    ]
    data = np.delete(samples, slice(30_000, 35_000)).tobytes()
    assert main(["decode", str(sigmf_pair(tmp_path, data, captures=captures))]) == 0
    out, err = capsys.readouterr()
    heading, *rows = out.splitlines()
    assert heading.split()[:3] == ["sample", "nodes", "CRC"]
    assert BLOCKS[0][:16] in rows[0]
    assert BLOCKS[-1][:16] in rows[-1]
    assert f"{len(rows)} bursts, {out.count('good')} good" in err
    assert "gaps 1, lost samples 5,000" in err


def test_annotations(decode, tmp_path):
    bursts = decode(CLEAN, "--annotate", tmp_path / "found.sigmf-meta")
    recording = sigmf.sigmffile.fromfile(str(tmp_path / "found"))
    recording.validate()
    assert np.array_equal(recording.read_samples(), read_file(CLEAN))
    marks = [
        (mark["core:sample_start"], mark["apnc:block"]) for mark in recording.get_annotations()
    ]
    assert marks == [(burst["sample"], burst["block"]) for burst in bursts]
    assert main(["decode", str(CLEAN), "--annotate", str(tmp_path / "found")]) == 2


def test_an_empty_file_has_no_bursts(decode, tmp_path):
    (tmp_path / "x_2M.cu8").touch()
    assert decode(tmp_path / "x_2M.cu8") == []


def test_bad_input_is_one_line(capsys, tmp_path):
    (tmp_path / "x.cu8").touch()
    assert main(["decode", str(tmp_path / "x.cu8")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "--sample-rate" in line


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_live_source_prints_as_it_goes_and_ends_quietly(tmp_path, samples, number):
    with zmq.Context() as context, context.socket(zmq.PUSH) as flowgraph:
        source = f"gr-pull://127.0.0.1:{flowgraph.bind_to_random_port('tcp://127.0.0.1')}"
        flowgraph.linger, flowgraph.sndtimeo = 0, 120_000
        with subprocess.Popen(
            [*APNC, "decode", source, "--json", "--annotate", tmp_path / "heard"],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            # A shell starts its background jobs with Ctrl-C ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            try:
                flowgraph.send(samples.tobytes())
                early = [json.loads(process.stdout.readline()) for _ in BLOCKS[:-1]]
            finally:
                process.send_signal(number)
            _, err = process.communicate(timeout=60)
    assert good(early) == BLOCKS[:-1]
    assert process.returncode == 128 + number
    assert "Traceback" not in err
    assert "no faults" in err
    assert len(sigmf.sigmffile.fromfile(str(tmp_path / "heard")).get_annotations()) >= len(early)


@pytest.mark.slow
def test_a_broken_pipe_is_quiet():
    command = [*APNC, "decode", CLEAN]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert b"Broken" not in process.stderr.read()
    assert process.returncode == 128 + signal.SIGPIPE


@needs_captures
@pytest.mark.parametrize("link", ["uplink", "downlink"])
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("adsb_1090M_2000k.cu8", []),
        ("dcf77_kiwisdr_iq.wav", ["--symbol-rate", "6k"]),
        ("gps_l1_4M.cf32", []),
        ("ism_433.92M_250k.cu8", ["--symbol-rate", "125k"]),
        ("sigmf_logo.sigmf-meta", ["--symbol-rate", "24k"]),
        ("urh_homematic.complex32s", ["--sample-rate", "2M"]),
        ("wifi_20M.ci16", []),
    ],
)
def test_other_peoples_signals_give_no_good_block(decode, name, flags, link):
    assert good(decode(CAPTURES / name, "--link", link, *flags)) == []


@needs_captures
def test_bursts_in_a_real_receivers_noise(decode, capsys, tmp_path):
    noise = np.fromfile(CAPTURES / "gps_l1_4M.cf32", np.complex64)
    flags = ["--clean", "--json", "--seed", "1", "--bursts", "7", "--sample-rate", "4M"]
    assert main(["transmit", str(tmp_path / "sent.cf32"), *flags]) == 0
    sent = [json.loads(line)["block"] for line in capsys.readouterr().out.splitlines()]
    bursts = np.fromfile(tmp_path / "sent.cf32", np.complex64)

    # The noise is coloured, so N0 is its density as a matched filter weighs it.
    frequency, density = scipy.signal.welch(noise, 4.0, return_onesided=False, detrend=False)
    n0 = np.average(density, weights=np.cos(np.pi / 2 * frequency.clip(-1, 1)) ** 2)
    noise[: len(bursts)] += np.sqrt(n0 * 10**0.8) * bursts
    noise.tofile(tmp_path / "mixed_4M.cf32")
    found = decode(tmp_path / "mixed_4M.cf32")
    assert good(found) == sent
    assert np.mean([burst["esn0_db"]["A"] for burst in found]) == pytest.approx(8, abs=1)
