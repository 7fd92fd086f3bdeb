"""What `apnc decode` says when it finds no good burst."""

import re

import numpy as np
import pytest
import scipy.signal

from apnc.cli.main import main
from support.recordings import pcm
from support.rtl_server import rtl_server
from support.streams import CAPTURES, needs_captures

slow = pytest.mark.slow
TYPES = {
    "cu8": ("u1", 127, 127.5),
    "ci8": ("i1", 127),
    "ci16": ("<i2", 2047),
    "ci16_be": (">i2", 32767),
    "cf32": ("<f4", 1),
    "cf64": ("<f8", 1),
}


def gaussian(count, seed=0):
    return np.random.default_rng(seed).standard_normal(2 * count).view(complex)


def mixed(samples, frequency):
    return samples * np.exp(2j * np.pi * frequency * np.arange(len(samples)))


def stored(samples, name="cf32"):
    return pcm((samples / np.abs(samples).max()).astype(np.complex64), *TYPES[name])


@pytest.fixture
def sent(tmp_path):
    def transmit(flags=""):
        words = f"--seed 1 --bursts 4 --esn0 12 {flags}".split()
        assert main(["transmit", str(tmp_path / "sent.cf32"), *words]) == 0
        return np.fromfile(tmp_path / "sent.cf32", np.complex64)

    return transmit


@pytest.fixture
def decode(tmp_path, capsys):
    """Gives the count of good bursts, and the likely cause."""

    def run(source, flags=""):
        if isinstance(source, bytes):
            (tmp_path / "x_2M.cf32").write_bytes(source)
            source = tmp_path / "x_2M.cf32"
        capsys.readouterr()
        assert main(["decode", str(source), *flags.split()]) == 0
        out, err = capsys.readouterr()
        return out.count(" good "), err.partition("Likely cause: ")[2].removesuffix(".\n")

    return run


@pytest.fixture
def advice(decode):
    """The flags that it offers, once each offer is shown to decode every burst."""

    def follow(data, flags=""):
        good, cause = decode(data, flags)
        assert not good
        offers = re.split(
            r" \(or, if \S+ is right, ", cause.partition("decodes with ")[2].rstrip(")")
        )
        for offer in offers:
            assert decode(data, f"{flags} {offer}") == (4, ""), cause
        return offers[0]

    return follow


@pytest.mark.parametrize(
    ("true", "stated"),
    [
        ("cf64", "cf32"),
        ("ci16", "cf32"),
        *(
            pytest.param(true, stated, marks=slow)
            for true in TYPES
            for stated in ("cu8", "ci16", "cf64")
            if stated != true and (true, stated) != ("ci8", "cu8")  # whose signs still decode
        ),
    ],
)
def test_another_sample_type(sent, advice, true, stated):
    assert advice(stored(sent(), true), f"--format {stated}") == f"--format {true}"


@pytest.mark.parametrize(
    ("true", "stated"),
    [
        ("2.4M", "2M"),
        *(
            pytest.param(*pair, marks=slow)
            for pair in [("2.048M", "2M"), ("2M", "8M"), ("7.3M", "2M")]
        ),
    ],
)
def test_another_rate(sent, advice, true, stated):
    data = stored(sent(f"--sample-rate {true}"))
    assert advice(data, f"--sample-rate {stated}") == f"--sample-rate {true}"


def test_off_centre_beside_a_stronger_signal(sent, advice):
    ours = mixed(sent("--sample-rate 8M"), -0.3)
    other = mixed(scipy.signal.resample_poly(gaussian(len(ours)), 4, 1)[: len(ours)], 0.2)
    assert advice(stored(ours + 3 * other), "--sample-rate 8M") == "--shift -2.4M"


def test_the_other_link(sent, advice):
    assert advice(stored(sent("--nodes R"))) == "--link downlink"


@slow
@pytest.mark.parametrize("profile", ["qpsk", "long", "dense"])
def test_another_profile(sent, advice, profile):
    assert (
        advice(stored(sent(f"--profile {profile} --esn0 18 --tau 0.5"))) == f"--profile {profile}"
    )


@slow
def test_four_faults_at_once(sent, advice):
    data = stored(mixed(sent("--nodes R --sample-rate 4M"), 0.15), "ci16")
    assert advice(data) == "--format ci16 --link downlink --sample-rate 4M --shift 600k"


@slow
def test_a_signal_late_in_a_long_recording(sent, advice):
    samples = np.r_[0.3 * gaussian(1_500_000), sent("--nodes R"), 0.3 * gaussian(700_000, 1)]
    assert advice(stored(samples)) == "--link downlink"


@slow
def test_a_radio_is_told_where_to_tune(sent, decode):
    with rtl_server(stored(mixed(sent("--sample-rate 3M"), 0.2), "cu8")) as server:
        _, cause = decode(server.address, "--sample-rate 3M --frequency 915M")
    assert cause.endswith("decodes with --frequency 915.6M")


@slow
@pytest.mark.parametrize(
    ("made", "given", "cause"),
    [
        ("--esn0 -3", "", "may be too weak for their code"),
        ("--profile auto --rung 11 --esn0 4", "", "may be too weak for rung 11"),
        ("--code nr:1024,400", "", "their data fail: check --profile, --code"),
        ("", "--swap-iq yes", "leave out --swap-iq"),
    ],
)
def test_our_own_signal_that_fails(sent, decode, made, given, cause):
    assert cause in decode(stored(sent(made)), given)[1]


CASES = {
    "of the values are clipped": lambda: pcm(
        gaussian(9000).view(float).clip(-1, 1).astype("f4"), "<f4", 1
    ),
    "a tone at 200kHz holds": lambda: stored(mixed(np.full(9000, 20), 0.1) + gaussian(9000)),
    "every sample is 0": lambda: bytes(80_000),
    "only 500 samples": lambda: stored(gaussian(500)),
    "no samples": lambda: b"",
    "try --format cf64": lambda: stored(np.round(gaussian(3000) * 1e3), "cf64"),
}


@pytest.mark.parametrize("cause", CASES)
def test_what_no_flag_mends_is_described(decode, cause):
    assert cause in decode(CASES[cause]())[1]


@pytest.mark.parametrize("seeds", [range(5), pytest.param(range(5, 300), marks=slow)], ids=str)
def test_noise_is_called_noise(decode, seeds):
    for seed in seeds:
        rng = np.random.default_rng(seed)
        name, rate = list(TYPES)[seed % len(TYPES)], rng.choice(["2M", "2.4M", "8M"])
        samples = gaussian(int(10 ** rng.uniform(4, 5.3)), seed) + rng.choice([0, 0.3])
        _, cause = decode(stored(samples, name), f"--format {name} --sample-rate {rate}")
        assert cause.startswith("the samples look like noise alone"), seed


@slow
def test_filtered_noise_earns_no_guess(decode):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        taps = scipy.signal.firwin(63, rng.uniform(0.1, 0.9))
        band = mixed(scipy.signal.lfilter(taps, 1, gaussian(50_000, seed)), rng.uniform(-0.3, 0.3))
        _, cause = decode(stored(band + 0.1 * gaussian(50_000, seed + 100)))
        assert "may be noise through a radio's filter" in cause, seed


@slow
@needs_captures
@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("adsb_1090M_2000k.cu8", "", "comes and goes"),
        ("dcf77_kiwisdr_iq.wav", "--symbol-rate 6k", "only a steady"),
        ("gps_l1_4M.cf32", "", "may be noise"),
        ("ism_433.92M_250k.cu8", "--symbol-rate 125k", "comes and goes"),
        ("urh_homematic.complex32s", "--sample-rate 2M", "comes and goes"),
        ("wifi_20M.ci16", "", "comes and goes"),
        ("wifi_20M.ci16", "--format cu8", "try --format ci16"),
        ("gps_l1_4M.cf32", "--format ci16", "try --format cf32"),
        ("adsb_1090M_2000k.cu8", "--format ci8", "try --format cu8"),
    ],
)
def test_other_peoples_signals(decode, name, flags, cause):
    assert cause in decode(CAPTURES / name, flags)[1]
