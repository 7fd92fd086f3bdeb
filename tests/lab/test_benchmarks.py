"""How the benchmarks measure. No test here depends on a speed."""

import json
import sys

import numpy as np
import pytest

from apnc.cli.main import main
from apnc.lab.bench.collisions import collisions
from apnc.lab.bench.network import demo, process_figures
from apnc.lab.bench.peers import aff3ct_seconds
from apnc.lab.bench.programs import OURS, Bench, Run, Usage, run
from apnc.lab.bench.signals import Signal, signal_figures
from apnc.lab.bench.stages import stage_shares
from apnc.phy.codes import load_code
from apnc.proto.errors import RunError
from apnc.proto.settings import Settings


def test_the_profile_names_the_receivers_folders():
    samples = np.concatenate(collisions(Settings(esn0_db=4), 100))
    shares = stage_shares(Settings(), samples, cpu_seconds=1)
    assert {"sync", "equalisation"} <= shares.keys()
    assert sum(shares.values()) == pytest.approx(1)


def test_the_start_is_left_out_of_each_cpu_figure():
    summary = json.dumps({"wall": {"running_s": 2, "realtime_factor": 1.5}})
    relay = [Usage(0, 0, 10), Usage(5, 4, 150), Usage(7, 5.5, 170)]
    figures = process_figures("4 dB", Run(8, 200, summary, "", {"relay": relay}))
    assert [value for _, value, _ in figures] == [1.5, 3, 50, 170]


def test_a_program_that_fails_is_named_with_its_cause():
    with pytest.raises(RunError, match=f"{sys.executable} decode failed: no such file"):
        run([sys.executable, "-c", "raise SystemExit('no such file')"], "decode", cores=1)


def test_a_missing_install_is_refused(capsys, tmp_path):
    assert main(["bench", "start", "--against", str(tmp_path / "apnc")]) == 2
    assert "no such program" in capsys.readouterr().err


def test_aff3ct_gets_our_matrix_and_its_table_is_read(tmp_path, monkeypatch):
    """The stand-in prints rows in the layout that AFF3CT's manual gives for --sim-stats."""
    code = load_code("nr:1024,512")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert aff3ct_seconds(code, 20, tmp_path) is None
    (tmp_path / "aff3ct").write_text(
        "#!/bin/sh\n"
        "echo '#  Channel |   add_noise |  * ||  9 | 0.7 | 37.5 || 42.00 | 2 | 4 || 4 | 4 | 9'\n"
        "echo '#  Decoder | decode_siho |  * ||  9 | 0.2 | 11.3 || 25.60 | 3 | 9 || 1 | 1 | 4'\n"
    )
    (tmp_path / "aff3ct").chmod(0o755)
    assert aff3ct_seconds(code, 20, tmp_path) == pytest.approx(1e-6)
    written = load_code(f"alist:{tmp_path / 'code.alist'}").parity_checks()
    ones = [set(zip(*matrix[:2], strict=True)) for matrix in (written, code.parity_checks())]
    assert ones[0] == ones[1]


@pytest.mark.slow
def test_another_install_decodes_the_same_recording(tmp_path):
    signal = Signal(20, {"esn0_db": 10}, "qpsk", copies=2)
    deaf = [sys.executable, "-c", "import sys; print('read at 2 MS/s', file=sys.stderr)"]
    figures = signal_figures(Bench(tmp_path, deaf), "ours", signal)
    found = {name.strip(): value for name, value, _ in figures}
    assert found["ours over the other's"] == found["ours"] / 2
    assert (found["lost of 40"], found["lost of 40, the other install"]) == (0, 40)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_each_of_the_four_processes_is_watched(tmp_path):
    swap = demo(Bench(tmp_path), 5000, watch=True)(OURS)
    assert sorted(swap.usages) == ["channel", "node A", "node B", "relay"]
    assert all(
        0 < each[-1].peak_megabytes < 1.1 * swap.peak_megabytes for each in swap.usages.values()
    )
