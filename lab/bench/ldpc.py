"""The LDPC decoders on the default code, on frames too noisy to stop early."""

import timeit
from collections.abc import Callable

import numpy as np

from ...phy.codes import load_code, min_sum
from ...phy.codes.code import LdpcCode
from ...phy.codes.joint import JointDecoder
from ...proto.settings import Settings
from .peers import aff3ct_seconds, ldpc_package_seconds
from .programs import Bench, Figures

_ITERATIONS = 20


def ldpc(bench: Bench) -> Figures:
    code, rng = load_code(Settings().code), np.random.default_rng(1)
    assert isinstance(code, LdpcCode)
    plan = code.byte_schedule
    assert plan
    llrs = (1 + 2 * rng.normal(size=(200, code.n))).astype(np.float32)
    pairs = rng.random((4, code.n), np.float32) ** 4
    decoders: dict[str, Callable[[], int]] = {
        "min-sum": lambda: int(np.abs(min_sum.decode(plan, llrs, _ITERATIONS)[1]).sum()),
        "sum-product": lambda: code.decode(llrs[0], _ITERATIONS).iterations,
        "joint decoder": lambda: (
            JointDecoder(code.float_schedule).run(pairs, _ITERATIONS).iterations
        ),
    }
    ours: dict[str, list[float]] = {name: [] for name in decoders}
    package = []
    for _ in range(20):  # in turn, so that a slow spell touches all alike
        for name, decode in decoders.items():
            ours[name].append(min(timeit.repeat(decode, number=1, repeat=30)) / decode())
        package.append(ldpc_package_seconds(code, llrs[:20] / np.float32(2), _ITERATIONS))

    scale, unit = 1e9 / len(code.parity_checks().rows), "ns an edge and iteration"
    for name, seconds in ours.items():
        yield f"our {name}, packing included", min(seconds) * scale, unit
    for name, theirs in {
        "the ldpc package's min-sum": min(filter(None, package), default=None),
        "AFF3CT's min-sum": aff3ct_seconds(code, _ITERATIONS, bench.scratch),
    }.items():
        yield name, theirs and theirs * scale, unit
        yield "  theirs over ours", theirs and theirs / min(ours["min-sum"]), "x"
