import pytest

from apnc.radio.files.formats import find_format
from apnc.radio.files.names import format_in_name, rate_in_name


@pytest.mark.parametrize(
    ("name", "sample_format", "rate"),
    [
        ("g003_433.92M_250k.cu8", "cu8", 250e3),
        ("G003_433.92M_1024K.CU8", "cu8", 1024e3),
        ("x_2.4M_868.3M.cs8", "ci8", 2.4e6),
        ("hf_7.1M_10M.cs16", "ci16", 10e6),
        ("tuned_433.92M.cu8", "cu8", None),
        ("wide_2.45G_100Msps.sc16q11", "sc16q11", 100e6),
        ("usrp_samples.dat", "ci16", None),
        ("gqrx_20240101_120000_433920000_2048000_fc.raw", "cf32", 2.048e6),
        ("RTL-SDR-20200101_120000-433_92MHz-2_4MSps-1MHz.complex16s", "ci8", 2.4e6),
        ("a.complex16u", "cu8", None),
        ("a.Complex32S", "ci16", None),
        ("a.complex", "cf32", None),
        ("GPS_L1_recording_10ms_4MHz_cf32.iq", "cf32", None),
        ("x.ci16_be", "ci16_be", None),
        ("cu8_converted.cf32", "cf32", None),
        ("a complex take 2.bin", None, None),
        ("v1.2.4k7.bin", None, None),
    ],
)
def test_names_as_programs_write_them(name, sample_format, rate):
    assert format_in_name(name) == (sample_format and find_format(sample_format))
    assert rate_in_name(name) == rate
