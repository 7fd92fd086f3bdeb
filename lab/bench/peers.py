"""Other people's programs, timed on this machine. Each gives None where it is not installed."""

import re
import subprocess
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...phy.codes.code import Code
from ...proto.stream import Samples

SYSTEM_PYTHON = "/usr/bin/python3"  # GNU Radio's packages are built for it, not for a venv

_BPSK_CHAIN = """
import sys, time
from gnuradio import blocks, digital, filter, gr
from gnuradio.filter import firdes

graph = gr.top_block()
graph.connect(
    blocks.file_source(gr.sizeof_gr_complex, sys.argv[1]),
    filter.fir_filter_ccf(1, firdes.root_raised_cosine(1, 2, 1, 1.0, 23)),
    digital.symbol_sync_cc(digital.TED_GARDNER, 2, 0.01),
    digital.costas_loop_cc(0.01, 2),
    blocks.null_sink(gr.sizeof_gr_complex),
)
began = time.perf_counter()
graph.run()
print(time.perf_counter() - began)
"""


def gnuradio_seconds(cf32: Path) -> float | None:
    """For one uncoded BPSK user: a 23-tap RRC filter, Gardner timing and a Costas loop."""
    try:
        run = subprocess.run(
            [SYSTEM_PYTHON, "-c", _BPSK_CHAIN, cf32], capture_output=True, text=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    return float(run.stdout.split()[-1])


def scipy_seconds(samples: Samples) -> float:
    """For two 102-tap correlators by overlap-add, and nothing else."""
    from scipy.signal import oaconvolve

    began = time.perf_counter()
    for taps in (samples[:102], samples[102:204]):
        oaconvolve(samples, taps)
    return time.perf_counter() - began


def ldpc_package_seconds(code: Code, llrs: NDArray[np.float32], limit: int) -> float | None:
    """For one iteration of the `ldpc` package's flooding min-sum on `code`."""
    try:
        from ldpc import BpDecoder  # type: ignore[import-not-found]
    except ImportError:
        return None
    rows, columns, shape, sent, _ = code.parity_checks()
    checks = np.zeros(shape, np.uint8)
    checks[rows, columns] = 1
    decoder = BpDecoder(
        checks, error_rate=0.1, max_iter=limit, bp_method="minimum_sum", schedule="parallel"
    )
    seconds = iterations = 0
    for llr in llrs:
        word = np.zeros(shape[1])
        word[sent] = llr
        decoder.update_channel_probs(1 / (1 + np.exp(np.abs(word))))
        syndrome = (checks @ (word < 0) % 2).astype(np.uint8)
        began = time.perf_counter()
        decoder.decode(syndrome)
        seconds, iterations = seconds + time.perf_counter() - began, iterations + decoder.iter
    return seconds / iterations


def aff3ct_seconds(code: Code, iterations: int, scratch: Path) -> float | None:
    """For one iteration of one frame, by AFF3CT's layered offset min-sum on 16-bit integers.

    Its vectors hold a bit from each of many frames. Its own timer gives the message bits' rate.
    """
    rows, columns, (checks, length), _, _ = code.parity_checks()
    sides = (
        [rows[columns == column] + 1 for column in range(length)],
        [columns[rows == row] + 1 for row in range(checks)],
    )
    degrees = [[len(places) for places in side] for side in sides]
    lines = [(length, checks), map(max, degrees), *degrees, *sides[0], *sides[1]]
    alist = scratch / "code.alist"
    alist.write_text("".join(" ".join(map(str, line)) + "\n" for line in lines))
    flags = (
        f"-C LDPC -K {code.k} -N {length} -m 4 -M 4 -t 1 --sim-prec 16 --sim-max-fra 100000 "
        "--sim-stats --dec-type BP_HORIZONTAL_LAYERED --dec-implem OMS --dec-simd INTER "
        f"--dec-ite {iterations} --dec-no-synd --dec-h-path"
    )
    try:
        run = subprocess.run(
            ["aff3ct", *flags.split(), alist], capture_output=True, text=True, check=True
        )
    except (OSError, subprocess.CalledProcessError):
        return None
    megabits = re.search(r"decode_siho *\| *\* *\|\|[^\n]*?\|\| *([\d.]+)", run.stdout)
    return code.k / (float(megabits[1]) * 1e6) / iterations if megabits else None
