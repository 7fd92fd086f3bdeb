import pytest

from apnc.radio.files.formats import find_format
from apnc.radio.files.names import read_name


@pytest.mark.parametrize(
    ("name", "sample_format", "rate", "centre"),
    [
        ("g003_433.92M_250k.cu8", "cu8", 250e3, 433.92e6),
        ("G003_433.92M_1024K.CU8", "cu8", 1024e3, 433.92e6),
        ("g001_868300kHz_1Msps.cs16", "ci16", 1e6, 868.3e6),
        ("g001_433.92M_250k.am.s16", None, 250e3, 433.92e6),  # rtl_433's envelope, not I and Q
        ("x_2.4M_868.3M.cs8", "ci8", 2.4e6, 868.3e6),
        ("hf_7.1M_10M.cs16", "ci16", 10e6, 7.1e6),
        ("tuned_433.92M.cu8", "cu8", None, 433.92e6),
        ("wide_2.45G_100Msps.sc16q11", "sc16q11", 100e6, 2.45e9),
        ("usrp_samples.dat", "ci16", None, None),
        ("gqrx_20240101_120000_433920000_2048000_fc.raw", "cf32", 2.048e6, 433.92e6),
        ("RTL-SDR-20200101_120000-433_92MHz-2_4MSps-1MHz.complex16s", "ci8", 2.4e6, 433.92e6),
        ("HackRF-20200101_120000-2_450GHz-500KSps.complex", "cf32", 500e3, 2.45e9),
        ("USRP-20200101_120000-915MHz-2_048MSps.complex32s", "ci16", 2.048e6, 915e6),
        ("take-1_2Msps.cu8", "cu8", 2e6, None),
        ("2026-01-01_12-00-00_2000000SPS_915000000Hz.s16", "ci16", 2e6, 915e6),
        ("2026-01-01_12-00-00-250_6000000SPS_1701300000Hz.f32", "cf32", 6e6, 1701.3e6),
        ("2021-06-01_12-00-00_3000000SPS_137100000Hz.i8", "ci8", 3e6, 137.1e6),
        ("2026-01-01_12-00-00_2400000SPS_137100000Hz.cs16", "ci16", 2.4e6, 137.1e6),
        ("sigdigger_20260101_120000Z_2400000_915000000_float32_iq.raw", "cf32", 2.4e6, 915e6),
        ("sigdigger_250000_433920000_float32_iq.raw", "cf32", 250e3, 433.92e6),
        ("baseband_915000000Hz_12-00-00_01-01-2026.wav", None, None, 915e6),
        ("SDRSharp_20260101_120000Z_433920000Hz_IQ.wav", None, None, 433.92e6),
        ("HDSDR_20260101_120000Z_7100kHz_RF.wav", None, None, 7.1e6),
        ("name-f9.150000e+08-s2.000000e+06-t20260101120000.cfile", "cf32", 2e6, 915e6),
        ("a.complex16u", "cu8", None, None),
        ("a.Complex32S", "ci16", None, None),
        ("GPS_L1_recording_10ms_cf32.iq", "cf32", None, None),
        ("x.ci16_be", "ci16_be", None, None),
        ("cu8_converted.cf32", "cf32", None, None),
        ("a complex take 2.bin", None, None, None),
        ("v1.2.4k7.bin", None, None, None),
    ],
)
def test_names_as_programs_write_them(name, sample_format, rate, centre):
    assert read_name(name) == (sample_format and find_format(sample_format), rate, centre)
